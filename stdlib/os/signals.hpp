#pragma once

#include <csignal>
#include <memory>

#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// Brings OS signals to a node. Dispositions belong to the whole OS process, so a signal goes to the node
/// that asked for it last, and a node touches none that it was not asked to.
class OsSignals final : public vm::Service {
public:
    explicit OsSignals(vm::Runtime& runtime);

    /// Makes `signal` an event of erl_signal_server.
    void forward(int signal);
    /// Runs `action` on a scheduler thread for each `signal`. It must not block.
    void handle(int signal, vm::Callback<void()> action);
    /// Gives `signal` a disposition that does not involve the node, such as SIG_DFL or SIG_IGN.
    void release(int signal, sighandler_t disposition);
    /// Puts back the dispositions that this node found.
    void stop() override;

private:
    class Listener;

    vm::Runtime& runtime_;
    std::shared_ptr<Listener> listener_;
};

}  // namespace purlin::stdlib
