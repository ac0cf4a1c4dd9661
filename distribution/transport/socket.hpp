#pragma once

#include <mutex>
#include <optional>

#include "distribution/transport/stream.hpp"
#include "vm/process/native.hpp"
#include "vm/world/poller.hpp"

namespace purlin::distribution {

/// A TCP socket as purlin_socket.erl sees it: for listening, for epmd and for handshakes. It closes when the
/// process that owns it exits.
class Socket final : public vm::Resource {
public:
    explicit Socket(std::unique_ptr<vm::NetworkSocket> socket);

    /// Calls `use` with the stream, which it may replace; gives `closed` if there is none any more.
    vm::Term with_stream(vm::Heap& heap, vm::FunctionRef<vm::Term(std::unique_ptr<Stream>&)> use);
    /// Suspends `self` until the socket is ready or closed (`ready`), or until `deadline` (`timeout`).
    vm::Result await(vm::Process& self, vm::Readiness interest, vm::Nanoseconds deadline);
    /// Null if the socket is closed, as it is afterwards.
    std::unique_ptr<Stream> take_stream();
    void give_to(vm::Process& owner);

private:
    struct State;
    struct Owned;

    std::shared_ptr<State> state_;
    std::atomic<vm::Term> owner_;
};

void register_socket_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
