#include "stdlib/terminal/standard_input.hpp"

#include <fcntl.h>

#include <mutex>

#include "stdlib/os/signals.hpp"
#include "vm/term/packing.hpp"
#include "vm/world/poller.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr int terminal_signals[] = {SIGCONT, SIGWINCH};

constexpr uint64_t bit_of(int signal) { return uint64_t{1} << signal; }

}  // namespace

class StandardInput::Listener final : public PollListener, public std::enable_shared_from_this<Listener> {
public:
    explicit Listener(Runtime& runtime) : runtime_(runtime) {}

    /// False if `descriptor` cannot be polled.
    bool await(int descriptor, Term pid, Term message) {
        const std::scoped_lock lock(mutex_);
        if (!runtime_.poller().watch(descriptor, {.readable = true}, shared_from_this())) return false;
        pid_ = pid;
        message_ = OwnedTerm(message);
        return true;
    }

    void on_ready(int descriptor, Readiness /*ready*/) override {
        std::unique_lock lock(mutex_);
        runtime_.poller().forget(descriptor);
        const OwnedTerm message = std::move(message_);
        const Term pid = pid_;
        lock.unlock();
        if (!message.get().is_none()) runtime_.send(pid, message.get());
    }

private:
    Runtime& runtime_;
    std::mutex mutex_;
    Term pid_ = Term::none();
    OwnedTerm message_;
};

StandardInput::StandardInput(Runtime& runtime)
    : runtime_(runtime),
      descriptor_(fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3)),
      listener_(std::make_shared<Listener>(runtime)) {}

void StandardInput::notify_when_ready(Term pid, Term message) {
    if (descriptor_ && !is_file_ && listener_->await(descriptor(), pid, message)) return;
    is_file_ = true;
    runtime_.send(pid, message);
}

void StandardInput::notify_of_signals(Term pid, Term message) {
    waiting_signals_ = 0;
    for (const int signal : terminal_signals) {
        runtime_.service<OsSignals>().handle(signal, [this, signal, pid, kept = OwnedTerm(message)] {
            if ((waiting_signals_.fetch_or(bit_of(signal)) & bit_of(signal)) == 0)
                runtime_.send(pid, kept.get());
        });
    }
}

int StandardInput::take_signal() {
    for (const int signal : terminal_signals)
        if ((waiting_signals_.fetch_and(~bit_of(signal)) & bit_of(signal)) != 0) return signal;
    return 0;
}

void StandardInput::stop() {
    if (descriptor_) runtime_.poller().forget(descriptor());
}

}  // namespace purlin::stdlib
