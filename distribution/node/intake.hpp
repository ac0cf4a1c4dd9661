#pragma once

#include <deque>
#include <mutex>
#include <unordered_set>

#include "distribution/wire/control.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::distribution {

class Connection;

/// Decodes a connection's messages and acts on them. A large one may take seconds, so it is left to a pool
/// thread, together with whatever its sender sends meanwhile.
class Intake {
public:
    static constexpr size_t large_bytes = size_t{4} << 20;
    /// With more than this waiting behind the first, the caller of `accept` waits too, and so reads no more.
    static constexpr size_t max_backlog_bytes = size_t{64} << 20;

    explicit Intake(Connection& connection) : connection_(connection) {}

    /// One thread at a time. Throws ProtocolError or std::bad_alloc.
    void accept(const WireMessage& message);
    /// Frees the terms of the messages so far; for the thread that accepts.
    void tidy() { scratch_.clear(); }
    /// Returns once nothing is waiting.
    void drain();

private:
    struct Waiting {
        vm::Ref<vm::Buffer> buffer;
        Bytes terms;
        std::vector<vm::Term> atoms;
        uint64_t sender;
    };

    void postpone(const WireMessage& message, uint64_t sender);

    Connection& connection_;
    vm::Heap scratch_;

    std::mutex draining_;
    vm::SpinLock lock_;  // guards the rest
    std::deque<Waiting> waiting_;
    std::unordered_multiset<uint64_t> senders_;  // the hash of each waiting message's
    std::atomic<size_t> waiting_bytes_ = 0;
};

}  // namespace purlin::distribution
