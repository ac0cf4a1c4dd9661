#include "vm/world/linux/thread_pool.hpp"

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

class ThreadPool final : public BlockingPool {
public:
    ThreadPool() { add_thread(); }
    ~ThreadPool() override { stop(); }

    void submit(Callback<void()> job) override {
        {
            const std::scoped_lock lock(mutex_);
            if (is_stopping_) return;
            jobs_.push_back(std::move(job));
            if (busy_ + jobs_.size() > threads_.size() && threads_.size() < max_threads) {
                try {
                    add_thread();
                } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the job waits its turn
                }
            }
        }
        has_jobs_.notify_one();
    }

    Load load() override {
        const std::scoped_lock lock(mutex_);
        return {jobs_.size(), busy_};
    }

    void stop() override {
        std::unique_lock lock(mutex_);
        is_stopping_ = true;
        const auto dropped = std::move(jobs_);
        has_jobs_.notify_all();
        while (busy_ != 0) {
            const Interruptible interruptible;
            for (std::thread& thread : threads_) pthread_kill(thread.native_handle(), interruption);
            is_idle_.wait_for(lock, std::chrono::milliseconds(5));
        }
        lock.unlock();
        for (std::thread& thread : threads_) thread.join();
        threads_.clear();
    }

private:
    void add_thread() {
        threads_.reserve(max_threads);
        threads_.push_back(start_thread("purlin-blocking", [this] { work(); }));
    }

    void work() {
        const QuietPipes quiet_pipes;
        sigset_t wanted;
        sigemptyset(&wanted);
        sigaddset(&wanted, interruption);
        pthread_sigmask(SIG_UNBLOCK, &wanted, nullptr);
        std::unique_lock lock(mutex_);
        for (;;) {
            has_jobs_.wait(lock, [&] { return is_stopping_ || !jobs_.empty(); });
            if (is_stopping_) return;
            Callback<void()> job = std::move(jobs_.front());
            jobs_.pop_front();
            ++busy_;
            lock.unlock();
            job();
            job = {};
            lock.lock();
            if (--busy_ == 0 && is_stopping_) is_idle_.notify_all();
        }
    }

    std::mutex mutex_;
    std::condition_variable has_jobs_;
    std::condition_variable is_idle_;
    std::deque<Callback<void()>> jobs_;
    std::vector<std::thread> threads_;
    size_t busy_ = 0;
    bool is_stopping_ = false;
};

}  // namespace

std::unique_ptr<BlockingPool> make_thread_pool() { return std::make_unique<ThreadPool>(); }

}  // namespace purlin::vm
