// The keeper: a small process that starts and reaps a node's children, and outlives the node for long enough
// to end those that must not.

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstring>
#include <deque>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "stdlib/os/keeper_protocol.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib::keeper_protocol {
namespace {

using vm::Descriptor;

std::string read_whole(int file) {
    struct stat status{};
    fstat(file, &status);
    std::string content(static_cast<size_t>(status.st_size), '\0');
    return pread(file, content.data(), content.size(), 0) == status.st_size ? content : "";
}

/// posix_spawnp searches our own PATH, and not the child's.
void adopt_path(std::span<char*> environment) {
    unsetenv("PATH");
    for (const std::string_view entry : environment)
        if (entry.starts_with("PATH=")) setenv("PATH", entry.data() + entry.find('=') + 1, 1);
}

/// Returns an errno or 0.
int spawn_child(pid_t& pid, const Request& request, std::span<char*> strings,
                std::span<Descriptor> descriptors) {
    const auto arguments = strings.subspan(2, request.argument_count);
    const auto environment = strings.subspan(2 + request.argument_count);
    adopt_path(environment);
    std::vector<char*> argv(arguments.begin(), arguments.end());
    std::vector<char*> envp(environment.begin(), environment.end());
    argv.push_back(nullptr);
    envp.push_back(nullptr);

    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    sigset_t signals;
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    // sigfillset leaves out glibc's own two signals, which posix_spawn would then set to be ignored.
    std::memset(&signals, 0xFF, sizeof signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    // The leader of a new session gets the first terminal that it opens.
    const char* terminal = request.takes_terminal ? ttyname(descriptors[STDOUT_FILENO].get()) : nullptr;
    if (terminal) posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, terminal, O_RDWR, 0);
    // Descriptors arrive in ascending order and above their targets, so none is overwritten before its turn.
    for (size_t target = 0; target != descriptors.size(); ++target)
        posix_spawn_file_actions_adddup2(&actions, descriptors[target].get(), static_cast<int>(target));

    const int error = posix_spawnp(&pid, strings[0], &actions, &attributes, argv.data(), envp.data());
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return error;
}

class Children {
public:
    /// Serves the node until it is gone.
    void serve() {
        sigset_t child_signal;
        sigemptyset(&child_signal);
        sigaddset(&child_signal, SIGCHLD);
        sigprocmask(SIG_BLOCK, &child_signal, nullptr);
        const Descriptor exits(signalfd(-1, &child_signal, SFD_CLOEXEC | SFD_NONBLOCK));
        constexpr int recheck_ms = 1000;
        for (bool connected = true; connected;) {
            const auto events = static_cast<short>(POLLIN | (reports_.empty() ? 0 : POLLOUT));
            std::array<pollfd, 2> watched = {{{socket_descriptor, events, 0}, {exits.get(), POLLIN, 0}}};
            poll(watched.data(), watched.size(), leaderless_.empty() ? -1 : recheck_ms);
            if (signalfd_siginfo info{}; watched[1].revents && read(exits.get(), &info, sizeof info) > 0)
                reap();
            // Forget empty groups, as the kernel may give their numbers to unrelated processes.
            std::erase_if(leaderless_, [](const auto& group) { return kill(-group.first, 0) != 0; });
            if (watched[0].revents & ~POLLOUT) connected = receive();
            send_reports();
        }
    }

    void end_dependants() {
        leaderless_.merge(running_);
        for (const auto& [pid, child] : leaderless_)
            if (child.dies_with_node) kill(-pid, SIGKILL);
    }

private:
    struct Child {
        uint64_t id;
        bool dies_with_node;
    };

    bool receive() {
        Request request{};
        iovec vector{&request, sizeof request};
        alignas(cmsghdr) std::array<char, CMSG_SPACE(Request::max_descriptors * sizeof(int))> control{};
        msghdr message{.msg_iov = &vector,
                       .msg_iovlen = 1,
                       .msg_control = control.data(),
                       .msg_controllen = control.size()};
        if (recvmsg(socket_descriptor, &message, MSG_CMSG_CLOEXEC) != sizeof request) return false;
        std::vector<Descriptor> descriptors;
        if (const cmsghdr* header = CMSG_FIRSTHDR(&message)) {
            const size_t count = (header->cmsg_len - CMSG_LEN(0)) / sizeof(int);
            for (const int number : std::span(reinterpret_cast<const int*>(CMSG_DATA(header)), count))
                descriptors.emplace_back(number);
        }
        if (request.kind == Request::Kind::start)
            reports_.push_back(start(request, descriptors));
        else if (running_.contains(request.pid) || leaderless_.contains(request.pid))
            kill(-request.pid, request.signal);
        return true;
    }

    Report start(const Request& request, std::span<Descriptor> descriptors) {
        std::string text = descriptors.size() < 2 ? "" : read_whole(descriptors[0].get());
        std::vector<char*> strings;
        for (size_t at = 0; at < text.size(); at += std::strlen(&text[at]) + 1) strings.push_back(&text[at]);
        if (strings.size() < size_t{2} + request.argument_count)
            return {request.id, EINVAL, Report::Kind::bad_program};

        Report report{request.id, 0, Report::Kind::started};
        pid_t pid = 0;
        if (fchdir(descriptors[1].get()) != 0 || (*strings[1] && chdir(strings[1]) != 0)) {
            report = {request.id, errno, Report::Kind::bad_directory};
        } else if (const int error = spawn_child(pid, request, strings, descriptors.subspan(2))) {
            report = {request.id, error, Report::Kind::bad_program};
        } else {
            report.value = pid;
            leaderless_.erase(pid);
            running_[pid] = {request.id, request.dies_with_node};
        }
        std::ignore = chdir("/");  // so that we keep no file system busy
        return report;
    }

    void reap() {
        constexpr int signalled = 128;
        int status = 0;
        for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
            auto child = running_.extract(pid);
            if (!child) continue;
            const int code = WIFEXITED(status) ? WEXITSTATUS(status) : signalled + WTERMSIG(status);
            reports_.push_back({child.mapped().id, code, Report::Kind::exited});
            leaderless_.insert(std::move(child));
        }
    }

    void send_reports() {
        while (!reports_.empty() &&
               send(socket_descriptor, &reports_.front(), sizeof(Report), MSG_DONTWAIT | MSG_NOSIGNAL) > 0)
            reports_.pop_front();
    }

    std::unordered_map<pid_t, Child> running_;
    std::unordered_map<pid_t, Child> leaderless_;  // groups that have outlived the child that led them
    std::deque<Report> reports_;                   // at most two for each start
};

}  // namespace
}  // namespace purlin::stdlib::keeper_protocol

int main() {
    using namespace purlin::stdlib::keeper_protocol;
    closefrom(socket_descriptor + 1);
    if (fcntl(socket_descriptor, F_SETFD, FD_CLOEXEC) != 0) return 2;
    // Service managers and schedulers signal every process that they run, and the node still needs its
    // keeper.
    for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2})
        std::ignore = std::signal(signal, SIG_IGN);
    Children children;
    children.serve();
    children.end_dependants();
    return 0;
}
