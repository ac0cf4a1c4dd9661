#include "vm/scheduler/poller.hpp"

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

}  // namespace

struct Poller::State {
    bool control(int operation, int descriptor, uint32_t events, uint32_t generation) const {
        epoll_event event{events, {.u64 = uint64_t{generation} << 32 | static_cast<uint32_t>(descriptor)}};
        return epoll_ctl(epoll.number, operation, descriptor, &event) == 0;
    }

    OwnedDescriptor epoll{epoll_create1(EPOLL_CLOEXEC)};
    OwnedDescriptor wake{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
    OwnedDescriptor alarm{timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)};
    Nanoseconds alarm_at = never;
    std::array<epoll_event, 256> ready{};
    size_t ready_count = 0;

    std::mutex mutex;
    std::vector<Watch> watches;  // by descriptor
};

Poller::Poller() : state_(std::make_unique<State>()) {
    // Edge-triggered, so that neither has to be read.
    for (const int descriptor : {state_->wake.number, state_->alarm.number})
        state_->control(EPOLL_CTL_ADD, descriptor, EPOLLIN | EPOLLET, 0);
}

Poller::~Poller() = default;

bool Poller::watch(int descriptor, Readiness interest, std::shared_ptr<PollListener> listener) {
    if (descriptor < 0) return false;
    const uint32_t events = (interest.readable ? EPOLLIN : 0U) | (interest.writable ? EPOLLOUT : 0U);
    const std::scoped_lock lock(state_->mutex);
    if (state_->watches.size() <= static_cast<size_t>(descriptor))
        state_->watches.resize(static_cast<size_t>(descriptor) + 1);
    Watch& watch = state_->watches[static_cast<size_t>(descriptor)];
    if (events != watch.events) {
        // epoll reports a hang-up whatever the interest, so a descriptor with none has to leave the set.
        const int operation = watch.events == 0 ? EPOLL_CTL_ADD : events == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
        if (!state_->control(operation, descriptor, events, watch.generation)) return false;
        watch.events = events;
    }
    watch.listener.swap(listener);
    return true;
}

void Poller::forget(int descriptor) {
    std::shared_ptr<PollListener> dropped_after_unlocking;
    const std::scoped_lock lock(state_->mutex);
    if (static_cast<size_t>(descriptor) >= state_->watches.size()) return;
    Watch& watch = state_->watches[static_cast<size_t>(descriptor)];
    if (std::exchange(watch.events, 0) != 0) state_->control(EPOLL_CTL_DEL, descriptor, 0, 0);
    ++watch.generation;
    dropped_after_unlocking.swap(watch.listener);
}

void Poller::set_alarm(Nanoseconds deadline) {
    // An alarm that is set too early costs one wake-up, which is cheaper than setting it for each wait.
    if (deadline == never || (state_->alarm_at <= deadline && state_->alarm_at > monotonic_now())) return;
    const itimerspec setting{{}, {deadline / second, deadline % second}};
    timerfd_settime(state_->alarm.number, TFD_TIMER_ABSTIME, &setting, nullptr);
    state_->alarm_at = deadline;
}

void Poller::wait(Nanoseconds deadline) {
    if (deadline > 0) set_alarm(deadline);
    const int count = epoll_wait(state_->epoll.number, state_->ready.data(),
                                 static_cast<int>(state_->ready.size()), deadline > 0 ? -1 : 0);
    state_->ready_count = static_cast<size_t>(std::max(count, 0));
}

void Poller::dispatch() {
    for (size_t i = 0; i < state_->ready_count; ++i) {
        const epoll_event event = state_->ready[i];
        const auto descriptor = static_cast<uint32_t>(event.data.u64);
        std::shared_ptr<PollListener> listener;
        {
            const std::scoped_lock lock(state_->mutex);
            if (descriptor < state_->watches.size() &&
                state_->watches[descriptor].generation == event.data.u64 >> 32)
                listener = state_->watches[descriptor].listener;
        }
        constexpr uint32_t failed = EPOLLHUP | EPOLLERR;
        if (listener)
            listener->on_ready(static_cast<int>(descriptor), {(event.events & (EPOLLIN | failed)) != 0,
                                                              (event.events & (EPOLLOUT | failed)) != 0});
    }
    state_->ready_count = 0;
}

void Poller::interrupt() { eventfd_write(state_->wake.number, 1); }
int Poller::descriptor() const { return state_->epoll.number; }

void Poller::clear() {
    for (size_t descriptor = 0; descriptor < state_->watches.size(); ++descriptor)
        forget(static_cast<int>(descriptor));
}

}  // namespace purlin::vm
