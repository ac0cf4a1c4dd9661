#pragma once

#include <sys/socket.h>

#include <cerrno>
#include <cstddef>

namespace purlin::vm::jit {

// Over the socket between a node and its compiler. False means that the other side has gone.

inline bool send_whole(int socket, const void* bytes, size_t size) {
    for (size_t done = 0; done < size;) {
        const ssize_t sent = send(socket, static_cast<const char*>(bytes) + done, size - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) return false;
        if (sent > 0) done += static_cast<size_t>(sent);
    }
    return true;
}

inline bool receive_whole(int socket, void* bytes, size_t size) {
    for (size_t done = 0; done < size;) {
        const ssize_t got = recv(socket, static_cast<char*>(bytes) + done, size - done, 0);
        if (got == 0 || (got < 0 && errno != EINTR)) return false;
        if (got > 0) done += static_cast<size_t>(got);
    }
    return true;
}

}  // namespace purlin::vm::jit
