#pragma once

#include <span>

#include "vm/support/clock.hpp"

namespace purlin::vm {

class BlockingPool;
class Network;
class Poller;
class Storage;

/// All that a node learns from outside, or does there, on its own account: what a program asks for by opening
/// a file or a socket is that program's business. Each runtime has one. Fault tests and simulations supply
/// their own, mostly by deriving from LinuxWorld. Safe to call from any thread.
class World {
public:
    virtual ~World() = default;

    /// The clock of every deadline in the VM, and of erlang:monotonic_time/0.
    virtual Nanoseconds now() = 0;
    /// Since 1970. It may jump.
    virtual Nanoseconds wall_time() = 0;
    /// What the calling thread has used of a processor.
    virtual Nanoseconds thread_time() = 0;
    /// What all threads together have used.
    virtual Nanoseconds process_time() = 0;
    /// Fills `bytes` unpredictably enough for secrets.
    virtual void fill_random(std::span<uint8_t> bytes) = 0;

    virtual Poller& poller() = 0;
    virtual BlockingPool& blocking_pool() = 0;
    virtual Network& network() = 0;
    virtual Storage& storage() = 0;
};

}  // namespace purlin::vm
