#include "vm/world/linux/linux_world.hpp"

#include <sys/random.h>

#include <system_error>

#include "vm/world/linux/epoll_poller.hpp"
#include "vm/world/linux/linux_network.hpp"
#include "vm/world/linux/linux_storage.hpp"
#include "vm/world/linux/read_clock.hpp"
#include "vm/world/linux/thread_pool.hpp"

namespace purlin::vm {

LinuxWorld::LinuxWorld()
    : poller_(make_epoll_poller()),
      blocking_pool_(make_thread_pool()),
      network_(std::make_unique<LinuxNetwork>()),
      storage_(std::make_unique<LinuxStorage>()) {}
LinuxWorld::~LinuxWorld() = default;

Nanoseconds LinuxWorld::now() { return read_clock(CLOCK_MONOTONIC); }
Nanoseconds LinuxWorld::wall_time() { return read_clock(CLOCK_REALTIME); }
Nanoseconds LinuxWorld::thread_time() { return read_clock(CLOCK_THREAD_CPUTIME_ID); }
Nanoseconds LinuxWorld::process_time() { return read_clock(CLOCK_PROCESS_CPUTIME_ID); }

void LinuxWorld::fill_random(std::span<uint8_t> bytes) {
    while (!bytes.empty()) {
        const ssize_t count = getrandom(bytes.data(), bytes.size(), 0);
        if (count < 0 && errno != EINTR)
            throw std::system_error(errno, std::generic_category(), "cannot get random bytes");
        if (count > 0) bytes = bytes.subspan(static_cast<size_t>(count));
    }
}

}  // namespace purlin::vm
