#include "channel/logs/write_all.hpp"

#include <poll.h>
#include <unistd.h>

#include <cerrno>

namespace purlin::channel {

int write_all(const vm::Runtime& runtime, int descriptor, std::string_view bytes) {
    while (!bytes.empty()) {
        if (runtime.halt_request()) return EINTR;
        const ssize_t written = ::write(descriptor, bytes.data(), bytes.size());
        if (written >= 0) {
            bytes.remove_prefix(static_cast<size_t>(written));
        } else if (errno == EAGAIN) {
            pollfd room{descriptor, POLLOUT, 0};
            ::poll(&room, 1, -1);
        } else if (errno != EINTR) {
            return errno;
        }
    }
    return 0;
}

}  // namespace purlin::channel
