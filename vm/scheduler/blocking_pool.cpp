#include "vm/scheduler/blocking_pool.hpp"

#include <pthread.h>

#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>
#include <vector>

#include "vm/support/quiet_pipes.hpp"
#include "vm/support/thread.hpp"

namespace purlin::vm {
namespace {

/// The signal that breaks a thread out of a system call. By default it is ignored, so few programs use it.
constexpr int interruption = SIGURG;

/// Gives the signal a handler for a while, unless the host has its own.
class Interruptible {
public:
    Interruptible() {
        sigaction(interruption, nullptr, &previous_);
        struct sigaction action{};
        action.sa_handler = [](int) {};
        if (previous_.sa_handler == SIG_DFL) sigaction(interruption, &action, nullptr);
    }
    ~Interruptible() { sigaction(interruption, &previous_, nullptr); }

private:
    struct sigaction previous_{};
};

}  // namespace

struct BlockingPool::State {
    void add_thread() {
        threads.reserve(max_threads);
        threads.push_back(start_thread("purlin-blocking", [this] { work(); }));
    }

    void work() {
        const QuietPipes quiet_pipes;
        sigset_t wanted;
        sigemptyset(&wanted);
        sigaddset(&wanted, interruption);
        pthread_sigmask(SIG_UNBLOCK, &wanted, nullptr);
        std::unique_lock lock(mutex);
        for (;;) {
            has_jobs.wait(lock, [&] { return is_stopping || !jobs.empty(); });
            if (is_stopping) return;
            Callback<void()> job = std::move(jobs.front());
            jobs.pop_front();
            ++busy;
            lock.unlock();
            job();
            job = {};
            lock.lock();
            if (--busy == 0 && is_stopping) is_idle.notify_all();
        }
    }

    std::mutex mutex;
    std::condition_variable has_jobs;
    std::condition_variable is_idle;
    std::deque<Callback<void()>> jobs;
    std::vector<std::thread> threads;
    size_t busy = 0;
    bool is_stopping = false;
};

BlockingPool::BlockingPool() : state_(std::make_unique<State>()) { state_->add_thread(); }
BlockingPool::~BlockingPool() { stop(); }

void BlockingPool::submit(Callback<void()> job) {
    State& state = *state_;
    {
        const std::scoped_lock lock(state.mutex);
        if (state.is_stopping) return;
        state.jobs.push_back(std::move(job));
        if (state.busy + state.jobs.size() > state.threads.size() && state.threads.size() < max_threads) {
            try {
                state.add_thread();
            } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the job waits its turn
            }
        }
    }
    state.has_jobs.notify_one();
}

void BlockingPool::stop() {
    State& state = *state_;
    std::unique_lock lock(state.mutex);
    state.is_stopping = true;
    const auto dropped = std::move(state.jobs);
    state.has_jobs.notify_all();
    while (state.busy != 0) {
        const Interruptible interruptible;
        for (std::thread& thread : state.threads) pthread_kill(thread.native_handle(), interruption);
        state.is_idle.wait_for(lock, std::chrono::milliseconds(5));
    }
    lock.unlock();
    for (std::thread& thread : state.threads) thread.join();
    state.threads.clear();
}

}  // namespace purlin::vm
