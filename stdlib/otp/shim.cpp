#include "stdlib/otp/shim.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <vector>

#include "vm/support/clock.hpp"
#include "vm/support/environment.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::stdlib {
namespace {

constexpr const char* question_mark = "PURLIN_ASKS_FOR_OTP";

/// Has OTP's `erl` print the emulator's arguments, one a line, and exit. Gives 0 if it cannot start.
pid_t start(const std::string& program, int output) {
    std::string mark = std::string(question_mark) + "=1";
    std::vector<char*> variables{mark.data()};
    for (char** variable = environ; *variable; ++variable) variables.push_back(*variable);
    variables.push_back(nullptr);
    const char* const arguments[] = {program.c_str(), "-emu_args_exit", nullptr};

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    pid_t child = 0;
    const int error = posix_spawn(&child, program.c_str(), &actions, nullptr,
                                  const_cast<char* const*>(arguments), variables.data());
    posix_spawn_file_actions_destroy(&actions);
    return error == 0 ? child : 0;
}

std::string read_for_a_while(int input) {
    constexpr size_t max_bytes = size_t{1} << 16;
    vm::LinuxWorld world;  // there is no runtime yet
    const vm::Nanoseconds deadline = world.now() + 10 * vm::second;
    std::string text;
    std::array<char, 4096> piece{};
    for (vm::Nanoseconds left = 0; text.size() < max_bytes && (left = deadline - world.now()) > 0;) {
        pollfd readable{.fd = input, .events = POLLIN};
        if (poll(&readable, 1, static_cast<int>(left / vm::millisecond) + 1) <= 0) continue;
        const ssize_t size = read(input, piece.data(), piece.size());
        if (size <= 0) break;
        text.append(piece.data(), static_cast<size_t>(size));
    }
    return text;
}

}  // namespace

std::string ask_shim_for_root(const std::string& program) {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) return {};
    const pid_t child = start(program, ends[1]);
    close(ends[1]);
    const std::string answer = child != 0 ? read_for_a_while(ends[0]) : "";
    close(ends[0]);
    if (child != 0 && waitpid(child, nullptr, WNOHANG) == 0) {
        kill(child, SIGKILL);
        waitpid(child, nullptr, 0);
    }
    constexpr std::string_view flag = "-root\n";
    const size_t found = answer.find(flag);
    if (found == std::string::npos) return {};
    const size_t begin = found + flag.size();
    return answer.substr(begin, answer.find('\n', begin) - begin);
}

bool is_asked_as_shim() { return !vm::environment_variable(question_mark).empty(); }

}  // namespace purlin::stdlib
