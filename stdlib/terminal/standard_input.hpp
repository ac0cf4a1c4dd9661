#pragma once

#include <memory>

#include "vm/process/runtime.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

/// Tells one process at a time that stdin can be read, or that the terminal has sent a signal.
class StandardInput final : public vm::Service {
public:
    explicit StandardInput(vm::Runtime& runtime);

    /// Our own copy of stdin, or -1 if that was closed.
    int descriptor() const { return descriptor_.get(); }
    /// Whether stdin is always reported ready, as a file is, so that reading it may wait for a disk.
    bool is_file() const { return is_file_; }
    /// Sends `message` once, when stdin is ready. It replaces an earlier request.
    void notify_when_ready(vm::Term pid, vm::Term message);

    /// Sends `message` for each SIGWINCH and SIGCONT, unless the same signal is still waiting to be taken.
    void notify_of_signals(vm::Term pid, vm::Term message);
    /// A signal that has been notified, or 0.
    int take_signal();

    void stop() override;

private:
    class Listener;

    vm::Runtime& runtime_;
    vm::Descriptor descriptor_;
    std::shared_ptr<Listener> listener_;
    std::atomic<bool> is_file_ = false;
    std::atomic<uint64_t> waiting_signals_ = 0;  // a bit for each number
};

}  // namespace purlin::stdlib
