#pragma once

#include <csignal>

namespace purlin::vm {

/// While one lives, this thread's writes to a closed pipe fail with EPIPE and raise no SIGPIPE. Ignoring the
/// signal instead would change it for the whole host program.
class QuietPipes {
public:
    QuietPipes() {
        sigemptyset(&pipe_signal_);
        sigaddset(&pipe_signal_, SIGPIPE);
        sigset_t blocked;
        pthread_sigmask(SIG_BLOCK, &pipe_signal_, &blocked);
        was_blocked_ = sigismember(&blocked, SIGPIPE) != 0;
    }
    ~QuietPipes() {
        if (was_blocked_) return;
        const timespec at_once{};
        sigtimedwait(&pipe_signal_, nullptr, &at_once);
        pthread_sigmask(SIG_UNBLOCK, &pipe_signal_, nullptr);
    }
    QuietPipes(const QuietPipes&) = delete;
    QuietPipes& operator=(const QuietPipes&) = delete;

private:
    sigset_t pipe_signal_{};
    bool was_blocked_;
};

}  // namespace purlin::vm
