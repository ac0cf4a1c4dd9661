#pragma once

#include <sys/types.h>

#include <expected>
#include <optional>
#include <string>

#include "vm/support/clock.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::vm {

/// The child process in which LLVM runs. It starts when it is needed. One thread at a time uses it.
class CompilerProcess {
public:
    explicit CompilerProcess(std::string path);
    ~CompilerProcess() { stop(); }
    CompilerProcess(const CompilerProcess&) = delete;
    CompilerProcess& operator=(const CompilerProcess&) = delete;

    /// Gives the image of a program, or why there is none.
    std::expected<std::string, std::string> compile(std::string_view program, bool is_hurried);
    void stop();

    /// Whether it cannot be started, or keeps failing. That has then been said on stderr, unless this is a
    /// bundle, which has none.
    bool is_given_up() const { return is_given_up_; }
    /// The processor time that all requests have taken.
    Nanoseconds time_used() const { return time_used_; }

private:
    /// Gives 0 or an errno.
    int start();
    /// Nothing if the process has gone.
    std::optional<std::expected<std::string, std::string>> ask(std::string_view program, bool is_hurried);
    void give_up(const std::string& why);

    std::string path_;
    pid_t pid_ = 0;
    Descriptor socket_;
    Nanoseconds time_used_ = 0;
    int failures_in_a_row_ = 0;
    bool is_given_up_ = false;
};

}  // namespace purlin::vm
