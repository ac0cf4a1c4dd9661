#include "distribution/transport/stream.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <cerrno>

namespace purlin::distribution {
namespace {

using Status = Transfer::Status;

template <typename Call>
Transfer attempt(Status wait, Call call) {
    ssize_t count = call();
    while (count < 0 && errno == EINTR) count = call();
    if (count > 0) return {Status::done, static_cast<size_t>(count)};
    if (count == 0 || errno == ECONNRESET || errno == EPIPE) return {Status::closed};
    return {errno == EAGAIN ? wait : Status::failed, 0, errno};
}

}  // namespace

Transfer Stream::establish() {
    pollfd writable{descriptor(), POLLOUT, 0};
    if (poll(&writable, 1, 0) != 1) return {Status::wait_to_write};
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(descriptor(), SOL_SOCKET, SO_ERROR, &error, &size);
    return {error == 0 ? Status::done : Status::failed, 0, error};
}

Transfer Stream::read(std::span<uint8_t> space) {
    return attempt(Status::wait_to_read, [&] { return recv(descriptor(), space.data(), space.size(), 0); });
}

Transfer Stream::write(std::span<const iovec> pieces) {
    const msghdr message{.msg_iov = const_cast<iovec*>(pieces.data()), .msg_iovlen = pieces.size()};
    return attempt(Status::wait_to_write, [&] {
        return pieces.size() == 1 ? send(descriptor(), pieces[0].iov_base, pieces[0].iov_len, MSG_NOSIGNAL)
                                  : sendmsg(descriptor(), &message, MSG_NOSIGNAL);
    });
}

}  // namespace purlin::distribution
