#include "vm/world/linux/epoll_poller.hpp"
#include "vm/world/linux/read_clock.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <array>
#include <mutex>
#include <system_error>
#include <utility>
#include <vector>

namespace purlin::vm {
namespace {

struct OwnedDescriptor {
    explicit OwnedDescriptor(int opened) : number(opened) {
        if (opened < 0) throw std::system_error(errno, std::generic_category(), "cannot set up polling");
    }
    ~OwnedDescriptor() { close(number); }
    OwnedDescriptor(const OwnedDescriptor&) = delete;
    OwnedDescriptor& operator=(const OwnedDescriptor&) = delete;
    int number;
};

struct Watch {
    std::shared_ptr<PollListener> listener;
    uint32_t events = 0;
    uint32_t generation = 0;  // tells an event of a closed descriptor from one of its number's next use
};

class EpollPoller final : public Poller {
public:
    EpollPoller() {
        // Edge-triggered, so that neither has to be read.
        for (const int descriptor : {wake_.number, alarm_.number})
            control(EPOLL_CTL_ADD, descriptor, EPOLLIN | EPOLLET, 0);
    }

    bool watch(int descriptor, Readiness interest, std::shared_ptr<PollListener> listener) override {
        if (descriptor < 0) return false;
        const uint32_t events = (interest.readable ? EPOLLIN : 0U) | (interest.writable ? EPOLLOUT : 0U);
        const std::scoped_lock lock(mutex_);
        if (watches_.size() <= static_cast<size_t>(descriptor))
            watches_.resize(static_cast<size_t>(descriptor) + 1);
        Watch& watch = watches_[static_cast<size_t>(descriptor)];
        if (events != watch.events) {
            // epoll reports a hang-up whatever the interest, so a descriptor with none has to leave the set.
            int operation = events == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
            if (watch.events == 0) operation = EPOLL_CTL_ADD;
            if (!control(operation, descriptor, events, watch.generation)) return false;
            watch.events = events;
        }
        watch.listener.swap(listener);
        return true;
    }

    void forget(int descriptor) override {
        std::shared_ptr<PollListener> dropped_after_unlocking;
        const std::scoped_lock lock(mutex_);
        if (static_cast<size_t>(descriptor) >= watches_.size()) return;
        Watch& watch = watches_[static_cast<size_t>(descriptor)];
        if (std::exchange(watch.events, 0) != 0) control(EPOLL_CTL_DEL, descriptor, 0, 0);
        ++watch.generation;
        dropped_after_unlocking.swap(watch.listener);
    }

    void set_alarm(Nanoseconds deadline) override {
        // An alarm that is set too early costs one wake-up, which is cheaper than setting it for each wait.
        if (deadline == never || (alarm_at_ <= deadline && alarm_at_ > read_clock(CLOCK_MONOTONIC))) return;
        const itimerspec setting{{}, {deadline / second, deadline % second}};
        timerfd_settime(alarm_.number, TFD_TIMER_ABSTIME, &setting, nullptr);
        alarm_at_ = deadline;
    }

    void wait(Nanoseconds deadline) override {
        if (deadline > 0) set_alarm(deadline);
        const int count =
            epoll_wait(epoll_.number, ready_.data(), static_cast<int>(ready_.size()), deadline > 0 ? -1 : 0);
        ready_count_ = static_cast<size_t>(std::max(count, 0));
    }

    void dispatch() override {
        for (size_t i = 0; i < ready_count_; ++i) {
            const epoll_event event = ready_[i];
            const auto descriptor = static_cast<uint32_t>(event.data.u64);
            std::shared_ptr<PollListener> listener;
            {
                const std::scoped_lock lock(mutex_);
                if (descriptor < watches_.size() && watches_[descriptor].generation == event.data.u64 >> 32)
                    listener = watches_[descriptor].listener;
            }
            constexpr uint32_t failed = EPOLLHUP | EPOLLERR;
            if (listener)
                listener->on_ready(static_cast<int>(descriptor), {(event.events & (EPOLLIN | failed)) != 0,
                                                                  (event.events & (EPOLLOUT | failed)) != 0});
        }
        ready_count_ = 0;
    }

    void interrupt() override { eventfd_write(wake_.number, 1); }
    int descriptor() const override { return epoll_.number; }

    void clear() override {
        for (size_t descriptor = 0; descriptor < watches_.size(); ++descriptor)
            forget(static_cast<int>(descriptor));
    }

private:
    bool control(int operation, int descriptor, uint32_t events, uint32_t generation) const {
        epoll_event event{events, {.u64 = uint64_t{generation} << 32 | static_cast<uint32_t>(descriptor)}};
        return epoll_ctl(epoll_.number, operation, descriptor, &event) == 0;
    }

    OwnedDescriptor epoll_{epoll_create1(EPOLL_CLOEXEC)};
    OwnedDescriptor wake_{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
    OwnedDescriptor alarm_{timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)};
    Nanoseconds alarm_at_ = never;
    std::array<epoll_event, 256> ready_{};
    size_t ready_count_ = 0;

    std::mutex mutex_;
    std::vector<Watch> watches_;  // by descriptor
};

}  // namespace

std::unique_ptr<Poller> make_epoll_poller() { return std::make_unique<EpollPoller>(); }

}  // namespace purlin::vm
