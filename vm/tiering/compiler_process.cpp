#include "vm/tiering/compiler_process.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <system_error>

#include "vm/jit/program.hpp"
#include "vm/jit/whole_messages.hpp"
#include "vm/support/mounts.hpp"

namespace purlin::vm {

CompilerProcess::CompilerProcess(std::string path)
    : path_(std::move(path)), is_given_up_(find_mounted(path_ + ".build") && !find_mounted(path_)) {}

int CompilerProcess::start() {
    std::array<int, 2> ends{};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) return errno;
    Descriptor ours(ends[0]);
    const Descriptor theirs(ends[1]);

    // It holds none of the node's files or pipes open, and hears none of the terminal's signals.
    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, theirs.get(), STDIN_FILENO);
    for (const int output : {STDOUT_FILENO, STDERR_FILENO})
        posix_spawn_file_actions_addopen(&files, output, "/dev/null", O_WRONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
    const std::array<char*, 2> words{path_.data(), nullptr};
    const int error =
        posix_spawn(&pid_, path_for_os(path_).c_str(), &files, &attributes, words.data(), &words.back());
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    if (error == 0) socket_ = std::move(ours);
    return error;
}

/// It ends by itself when its socket does. A signal could hit a stranger, if a host program has reaped it.
void CompilerProcess::stop() {
    if (!socket_) return;
    shutdown(socket_.get(), SHUT_RDWR);  // a host program's fork may hold a copy
    socket_.reset();
    while (waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {
    }
}

std::optional<std::expected<std::string, std::string>> CompilerProcess::ask(std::string_view program,
                                                                            bool is_hurried) {
    const jit::Request request{.is_hurried = is_hurried ? 1U : 0U, .size = program.size()};
    jit::Reply reply;
    if (!jit::send_whole(socket_.get(), &request, sizeof request) ||
        !jit::send_whole(socket_.get(), program.data(), program.size()) ||
        !jit::receive_whole(socket_.get(), &reply, sizeof reply))
        return std::nullopt;
    std::string answer(reply.size, 0);
    if (!jit::receive_whole(socket_.get(), answer.data(), answer.size())) return std::nullopt;
    time_used_ += reply.microseconds * microsecond;
    if (reply.has_image == 0) return std::unexpected(std::move(answer));
    return answer;
}

void CompilerProcess::give_up(const std::string& why) {
    is_given_up_ = true;
    (void)std::fprintf(stderr, "purlin: running without the JIT's compiler: %s %s\n", path_.c_str(),
                       why.c_str());
}

std::expected<std::string, std::string> CompilerProcess::compile(std::string_view program, bool is_hurried) {
    // A second try tells a program that LLVM cannot take from a process that someone has killed.
    constexpr int tries = 2;
    constexpr int max_failures_in_a_row = 4 * tries;
    for (int tried = 0; tried < tries && !is_given_up_; ++tried) {
        if (const int error = socket_ ? 0 : start(); error != 0) {
            const std::string why = "cannot start: " + std::generic_category().message(error);
            const bool may_pass = error == EAGAIN || error == ENOMEM || error == EMFILE || error == ENFILE;
            if (!may_pass) give_up(why);
            return std::unexpected("the compiler " + why);
        }
        if (auto answer = ask(program, is_hurried)) {
            failures_in_a_row_ = 0;
            return std::move(*answer);
        }
        stop();
        if (++failures_in_a_row_ == max_failures_in_a_row)
            give_up("keeps failing; it may lack memory, or be of another release than this node");
    }
    return std::unexpected("the compiler has failed");
}

}  // namespace purlin::vm
