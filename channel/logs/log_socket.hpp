#pragma once

#include <list>
#include <vector>

#include "channel/logs/socket_frames.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::channel {

/// The Unix socket through which a rank posts lines and asks for barriers. No call waits.
class LogSocket {
public:
    /// Further callers wait to be accepted.
    static constexpr size_t max_connections = 16;

    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void on_post(Stream stream, std::string_view lines) = 0;
        /// The listener must later call `answer` with this number.
        virtual void on_flush_request(uint64_t number) = 0;
        /// `descriptor` is about to be closed.
        virtual void on_close(int descriptor) = 0;
    };

    LogSocket(Listener& listener, size_t max_line) : listener_(listener), max_line_(max_line) {}

    /// Returns 0 or an errno.
    int bind(const std::string& path);
    void close();

    /// Accepts callers, and reads at most about `limit` bytes from each. Returns the bytes read.
    size_t serve(size_t limit);
    /// Sends `text` to whoever made that request, unless it has been answered.
    void answer(uint64_t number, std::string_view text);

    /// What to watch, to know when to call `serve`.
    std::vector<int> descriptors() const;
    size_t cut_lines() const { return cut_lines_; }

private:
    struct Connection {
        vm::Descriptor socket;
        SocketFrameReader reader;
        std::vector<uint64_t> requests;  // unanswered
        bool ended = false;
    };

    size_t read(Connection& connection, size_t limit);
    void drop_finished();

    Listener& listener_;
    size_t max_line_;
    std::string path_;
    vm::Descriptor acceptor_;
    std::list<Connection> connections_;
    uint64_t requests_made_ = 0;
    size_t cut_lines_ = 0;
};

/// Connects to a log socket. An empty result leaves an errno.
vm::Descriptor connect_to_log_socket(const std::string& path);

}  // namespace purlin::channel
