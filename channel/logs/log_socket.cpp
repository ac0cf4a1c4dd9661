#include "channel/logs/log_socket.hpp"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

namespace purlin::channel {
namespace {

using vm::Descriptor;

/// Makes a socket and binds or connects it.
Descriptor socket_at(const std::string& path, int flags, int (*attach)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{.sun_family = AF_UNIX};
    if (path.size() >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return {};
    }
    path.copy(address.sun_path, path.size());
    Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0));
    if (!socket || attach(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
        return {};
    return socket;
}

/// A caller that never reads its answers loses those that do not fit the socket.
void reply(const Descriptor& socket, std::string_view text) {
    ::send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

}  // namespace

int LogSocket::bind(const std::string& path) {
    Descriptor socket = socket_at(path, SOCK_NONBLOCK, ::bind);
    if (!socket) return errno;
    path_ = path;
    if (::chmod(path.c_str(), S_IRUSR | S_IWUSR) != 0 || ::listen(socket.get(), SOMAXCONN) != 0) return errno;
    acceptor_ = std::move(socket);
    return 0;
}

void LogSocket::close() {
    for (const int descriptor : descriptors()) listener_.on_close(descriptor);
    connections_.clear();
    acceptor_.reset();
    if (!path_.empty()) ::unlink(std::exchange(path_, {}).c_str());
}

size_t LogSocket::serve(size_t limit) {
    size_t total = 0;
    for (Connection& connection : connections_) total += read(connection, limit);
    drop_finished();
    // A caller that has already hung up frees its place at once, so `max_connections` is no bound here.
    for (int left = SOMAXCONN; left != 0 && acceptor_ && connections_.size() < max_connections; --left) {
        Descriptor socket(::accept4(acceptor_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (!socket) break;
        total += read(connections_.emplace_back(std::move(socket), SocketFrameReader(max_line_)), limit);
        drop_finished();
        if (total >= limit * max_connections) break;
    }
    return total;
}

size_t LogSocket::read(Connection& connection, size_t limit) {
    std::array<std::string, streams.size()> posted;
    const auto visit = [&](const SocketFrame& frame) {
        switch (frame.kind) {
            case SocketFrame::Kind::post: posted[index_of(frame.stream)] += frame.line; break;
            case SocketFrame::Kind::flush:
                connection.requests.push_back(++requests_made_);
                listener_.on_flush_request(requests_made_);
                break;
            case SocketFrame::Kind::invalid:
                reply(connection.socket, "error a frame is 'stdout TEXT', 'stderr TEXT' or 'flush'\n");
        }
    };
    const size_t cut_before = connection.reader.cut_lines();
    size_t total = 0;
    while (!connection.ended && total < limit) {
        char bytes[4096];
        const ssize_t count = ::read(connection.socket.get(), bytes, sizeof bytes);
        if (count > 0) {
            total += static_cast<size_t>(count);
            connection.reader.feed({bytes, static_cast<size_t>(count)}, visit);
        } else if (count < 0 && (errno == EAGAIN || errno == EINTR)) {
            break;
        } else {
            connection.reader.finish(visit);
            connection.ended = true;
            listener_.on_close(connection.socket.get());
        }
    }
    cut_lines_ += connection.reader.cut_lines() - cut_before;
    for (const Stream stream : streams) listener_.on_post(stream, posted[index_of(stream)]);
    return total;
}

void LogSocket::answer(uint64_t number, std::string_view text) {
    for (Connection& connection : connections_)
        if (std::erase(connection.requests, number) != 0) reply(connection.socket, text);
    drop_finished();
}

void LogSocket::drop_finished() {
    connections_.remove_if([](const Connection& caller) { return caller.ended && caller.requests.empty(); });
}

std::vector<int> LogSocket::descriptors() const {
    std::vector<int> open;
    if (acceptor_ && connections_.size() < max_connections) open.push_back(acceptor_.get());
    for (const Connection& connection : connections_)
        if (!connection.ended) open.push_back(connection.socket.get());
    return open;
}

Descriptor connect_to_log_socket(const std::string& path) { return socket_at(path, 0, ::connect); }

}  // namespace purlin::channel
