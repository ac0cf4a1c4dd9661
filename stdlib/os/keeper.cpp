#include "stdlib/os/keeper.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <deque>
#include <mutex>
#include <unordered_map>

#include "stdlib/os/keeper_protocol.hpp"
#include "vm/support/mounts.hpp"
#include "vm/world/poller.hpp"

namespace purlin::stdlib {
using namespace vm;
using namespace keeper_protocol;
namespace {

/// Starts the keeper with `socket` as its link to us. Returns an errno or 0.
int spawn_keeper(pid_t& pid, std::string path, int socket) {
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, socket_descriptor);
    for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO})
        posix_spawn_file_actions_addopen(&actions, standard, "/dev/null", O_RDWR, 0);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    sigset_t signals;
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF);
    char* const arguments[] = {path.data(), nullptr};
    const int error = posix_spawn(&pid, path.c_str(), &actions, &attributes, arguments, &arguments[1]);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

/// Nothing, with errno set, if a string has a NUL or the file cannot be made.
Descriptor file_of_strings(const ChildCommand& command) {
    std::string text = path_for_os(command.program) + '\0' + command.directory + '\0';
    for (const auto* strings : {&command.arguments, &command.environment})
        for (const std::string& string : *strings) text.append(string).push_back('\0');
    errno = EINVAL;
    if (std::cmp_not_equal(std::ranges::count(text, '\0'),
                           2 + command.arguments.size() + command.environment.size()))
        return {};
    Descriptor file(memfd_create("purlin-child", MFD_CLOEXEC));
    if (!file || std::cmp_not_equal(write(file.get(), text.data(), text.size()), text.size())) return {};
    return file;
}

/// Returns an errno or 0.
int send_request(int socket, Request request, std::span<const int> descriptors) {
    iovec vector{&request, sizeof request};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(Request::max_descriptors * sizeof(int))> control{};
    msghdr message{.msg_iov = &vector, .msg_iovlen = 1};
    if (!descriptors.empty()) {
        message.msg_control = control.data();
        message.msg_controllen = CMSG_SPACE(descriptors.size_bytes());
        auto* header = reinterpret_cast<cmsghdr*>(control.data());
        *header = {.cmsg_len = CMSG_LEN(descriptors.size_bytes()),
                   .cmsg_level = SOL_SOCKET,
                   .cmsg_type = SCM_RIGHTS};
        std::ranges::copy(descriptors, reinterpret_cast<int*>(CMSG_DATA(header)));
    }
    return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? errno : 0;
}

int send_start(int socket, uint64_t id, const ChildCommand& command) {
    if (command.descriptors.size() > max_child_descriptors) return EINVAL;
    const Descriptor strings = file_of_strings(command);
    if (!strings) return errno;
    const Descriptor directory(open(".", O_PATH | O_CLOEXEC));
    const Descriptor null(open("/dev/null", O_RDWR | O_CLOEXEC));
    if (!directory || !null) return errno;
    std::vector<int> descriptors = {strings.get(), directory.get()};
    for (const Descriptor& given : command.descriptors)
        descriptors.push_back(given ? given.get() : null.get());
    if (command.descriptors.size() < 3) descriptors.resize(2 + 3, null.get());
    const Request request{.id = id,
                          .argument_count = static_cast<uint32_t>(command.arguments.size()),
                          .kind = Request::Kind::start,
                          .takes_terminal = command.takes_terminal,
                          .dies_with_node = command.dies_with_node};
    return send_request(socket, request, descriptors);
}

}  // namespace

class Keeper::Connection final : public PollListener, public std::enable_shared_from_this<Connection> {
public:
    explicit Connection(Runtime& runtime) : runtime_(runtime) {}

    void start(ChildCommand command, ChildEvents events) {
        const Lock lock(*this);
        if (stopped_) return;
        children_.emplace(next_id_, Child{std::make_shared<ChildEvents>(std::move(events))});
        starts_.emplace_back(next_id_++, std::move(command));
        send_queued();
    }

    void signal_group(pid_t pid, int signal) {
        const Lock lock(*this);
        if (!socket_) return;
        signals_.push_back({.pid = pid, .signal = signal, .kind = Request::Kind::signal});
        send_queued();
    }

    void stop() {
        const Lock lock(*this);
        stopped_ = true;
        disconnect();
    }

    void on_ready(int descriptor, Readiness /*ready*/) override {
        const Lock lock(*this);
        if (descriptor != socket_.get()) return;
        Report report{};
        ssize_t size = 0;
        while ((size = recv(descriptor, &report, sizeof report, MSG_DONTWAIT)) > 0) {
            if (report.kind != Report::Kind::exited) --unanswered_;
            accept(report);
        }
        if (size == 0 || errno != EAGAIN) lose_keeper();
        send_queued();
    }

private:
    /// Starts that are on their way hold descriptors in the kernel, which allows only so many.
    static constexpr size_t max_unanswered = 16;

    struct Child {
        std::shared_ptr<ChildEvents> events;
        bool started = false;
    };

    /// Events are told once the mutex is released, so that they may call the keeper again.
    class Lock {
    public:
        explicit Lock(Connection& connection) : connection_(connection) { connection.mutex_.lock(); }
        ~Lock() {
            const auto due = std::exchange(connection_.due_, {});
            connection_.mutex_.unlock();
            for (const auto& tell : due) tell();
        }
        Lock(const Lock&) = delete;
        Lock& operator=(const Lock&) = delete;

    private:
        Connection& connection_;
    };

    int connect() {
        int ends[2];
        if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) return errno;
        Descriptor ours(ends[0]);
        const Descriptor theirs(ends[1]);
        const int error = spawn_keeper(
            pid_, path_for_os(runtime_.options().library_directory + "/purlin-keeper"), theirs.get());
        if (error == 0) socket_ = std::move(ours);
        return error;
    }

    void disconnect() {
        if (!socket_) return;
        runtime_.poller().forget(socket_.get());
        socket_.reset();
        waitpid(pid_, nullptr, 0);  // it exits as soon as it sees the socket close
        signals_.clear();
        unanswered_ = 0;
    }

    /// Nobody can learn any more how its children end, so they count as killed. The next start gets a new
    /// one.
    void lose_keeper() {
        constexpr int killed = 128 + SIGKILL;
        disconnect();
        starts_.clear();
        while (!children_.empty()) {
            const auto& [id, child] = *children_.begin();
            accept(child.started ? Report{id, killed, Report::Kind::exited}
                                 : Report{id, EPIPE, Report::Kind::bad_program});
        }
    }

    void send_queued() {
        bool full = false;
        for (; !signals_.empty(); signals_.pop_front())
            if ((full = send_request(socket_.get(), signals_.front(), {}) == EAGAIN)) break;
        for (; !full && !starts_.empty() && unanswered_ < max_unanswered; starts_.pop_front()) {
            const auto& [id, command] = starts_.front();
            int error = socket_ ? 0 : connect();
            if (error == 0) error = send_start(socket_.get(), id, command);
            if ((full = error == EAGAIN && socket_)) break;
            if (error == 0)
                ++unanswered_;
            else
                accept({id, error, Report::Kind::bad_program});
        }
        if (socket_)
            runtime_.poller().watch(socket_.get(), {.readable = true, .writable = full}, shared_from_this());
    }

    void accept(Report report) {
        const auto child = children_.find(report.id);
        if (child == children_.end()) return;
        due_.emplace_back([events = child->second.events, report] {
            if (report.kind == Report::Kind::started)
                events->on_start({.pid = report.value});
            else if (report.kind == Report::Kind::exited)
                events->on_exit(report.value);
            else
                events->on_start(
                    {.error = report.value, .in_directory = report.kind == Report::Kind::bad_directory});
        });
        child->second.started = true;
        if (report.kind != Report::Kind::started) children_.erase(child);
    }

    Runtime& runtime_;
    std::mutex mutex_;
    Descriptor socket_;
    pid_t pid_ = 0;
    bool stopped_ = false;
    uint64_t next_id_ = 0;
    size_t unanswered_ = 0;
    std::unordered_map<uint64_t, Child> children_;
    // Each start holds descriptors and each signal names a child, so the OS's limits bound both queues.
    std::deque<std::pair<uint64_t, ChildCommand>> starts_;
    std::deque<Request> signals_;
    std::vector<Callback<void()>> due_;
};

Keeper::Keeper(Runtime& runtime) : connection_(std::make_shared<Connection>(runtime)) {}
Keeper::~Keeper() = default;

void Keeper::start(ChildCommand command, ChildEvents events) {
    connection_->start(std::move(command), std::move(events));
}

void Keeper::signal_group(pid_t pid, int signal) { connection_->signal_group(pid, signal); }

void Keeper::stop() { connection_->stop(); }

}  // namespace purlin::stdlib
