#pragma once

#include <array>
#include <mutex>

#include "vm/process/runtime.hpp"
#include "vm/term/heap.hpp"

namespace purlin::stdlib::sockets {

/// The arguments of socket(2).
struct SocketKind {
    int family;
    int type;
    int protocol;
};

/// What a node knows of all its sockets.
class SocketCensus final : public vm::Service {
public:
    explicit SocketCensus(vm::Runtime& runtime);

    /// The process of OTP's socket_registry, started on first use. None at the process limit.
    vm::Term registry();
    /// `change` is 1 for a socket that opens, and -1 for one that closes.
    void count(SocketKind kind, int change);
    /// The `counters` of socket:info/0.
    vm::Term counters(vm::Heap& heap);

    // What new sockets start with.
    std::atomic<bool> use_registry;
    std::atomic<bool> socket_debug = false;
    // These are remembered for `info`, and change nothing.
    std::atomic<bool> debug = false;
    std::atomic<bool> net_debug = false;

private:
    vm::Runtime& runtime_;
    std::mutex mutex_;
    vm::Term registry_ = vm::Term::none();
    std::array<int64_t, 11> totals_{};
};

}  // namespace purlin::stdlib::sockets
