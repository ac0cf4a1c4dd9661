#include "stdlib/ports/output.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <array>
#include <cerrno>
#include <climits>
#include <string>

namespace purlin::stdlib {
namespace {

bool is_writable(int descriptor, int timeout_ms) {
    pollfd request{.fd = descriptor, .events = POLLOUT};
    return poll(&request, 1, timeout_ms) != 0;
}

/// Opening a master again would make a new pair.
bool is_terminal_master(int descriptor) {
    unsigned number = 0;
    return ioctl(descriptor, TIOCGPTN, &number) == 0;
}

}  // namespace

vm::Descriptor Output::borrow(int shared) {
    struct stat status{};
    if (fstat(shared, &status) != 0) return {};
    method_ = S_ISSOCK(status.st_mode) ? Method::socket : Method::plain;
    if (S_ISFIFO(status.st_mode) || (S_ISCHR(status.st_mode) && isatty(shared))) {
        const std::string path = "/proc/self/fd/" + std::to_string(shared);
        if ((fcntl(shared, F_GETFL) & O_ACCMODE) != O_RDONLY && !is_terminal_master(shared))
            if (vm::Descriptor own{open(path.c_str(), O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)})
                return own;
        method_ = Method::careful;
    }
    return vm::Descriptor(fcntl(shared, F_DUPFD_CLOEXEC, 3));
}

int Output::write_some(int descriptor) {
    while (!queue.empty()) {
        if (method_ == Method::careful && !is_writable(descriptor, 0)) break;
        std::array<iovec, 64> room;  // NOLINT(cppcoreguidelines-pro-type-member-init): gather fills it
        const auto vectors = queue.gather(room, method_ == Method::careful ? PIPE_BUF : SIZE_MAX);
        const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = vectors.size()};
        const ssize_t written = method_ == Method::socket
                                    ? sendmsg(descriptor, &message, MSG_DONTWAIT | MSG_NOSIGNAL)
                                    : writev(descriptor, vectors.data(), static_cast<int>(vectors.size()));
        if (written < 0) return errno == EAGAIN || errno == EINTR ? 0 : errno;
        queue.remove(static_cast<size_t>(written));
    }
    return 0;
}

void Output::write_all(int descriptor, int patience_ms) {
    while (write_some(descriptor) == 0 && !queue.empty() && is_writable(descriptor, patience_ms)) {
    }
}

}  // namespace purlin::stdlib
