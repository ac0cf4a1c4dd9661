#include "vm/world/linux/thread_pool.hpp"

#include <pthread.h>

#include <sys/mman.h>
#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>
#include <vector>

#include "vm/support/idle_wait.hpp"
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

/// Under a cap on memory, a further thread's stack and heap must not take what the schedulers will need.
bool has_room_for_thread() {
    constexpr size_t room = size_t{128} << 20;
    void* probe =
        mmap(nullptr, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return probe != MAP_FAILED && munmap(probe, room) == 0;
}

/// The threads for one kind of work.
class Crew {
public:
    Crew(const char* name, size_t most) : name_(name), most_(most) {}
    ~Crew() { stop(); }

    /// False, leaving `job` alone, if it has no thread and can get none.
    bool submit(Callback<void()>& job) {
        {
            const std::scoped_lock lock(mutex_);
            if (is_stopping_) return true;
            if (busy_ + jobs_.size() >= threads_.size() && threads_.size() < most_ &&
                (threads_.empty() || has_room_for_thread())) {
                try {
                    add_thread();
                } catch (const std::system_error&) {
                    if (threads_.empty()) return false;
                }
            }
            jobs_.push_back(std::move(job));
        }
        has_jobs_.notify_one();
        return true;
    }

    void limit(size_t most) {
        const std::scoped_lock lock(mutex_);
        most_ = most;
    }

    BlockingPool::Load load() {
        const std::scoped_lock lock(mutex_);
        return {jobs_.size(), busy_};
    }

    void stop() {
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

    void add_thread() {
        threads_.reserve(most_);
        threads_.push_back(start_thread(name_, [this] { work(); }));
    }

private:
    void work() {
        const QuietPipes quiet_pipes;
        sigset_t wanted;
        sigemptyset(&wanted);
        sigaddset(&wanted, interruption);
        pthread_sigmask(SIG_UNBLOCK, &wanted, nullptr);
        std::unique_lock lock(mutex_);
        for (;;) {
            wait_for_work(has_jobs_, lock, [&] { return is_stopping_ || !jobs_.empty(); });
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

    const char* name_;
    size_t most_;
    std::mutex mutex_;
    std::condition_variable has_jobs_;
    std::condition_variable is_idle_;
    std::deque<Callback<void()>> jobs_;
    std::vector<std::thread> threads_;
    size_t busy_ = 0;
    bool is_stopping_ = false;
};

class ThreadPool final : public BlockingPool {
public:
    ThreadPool() { waiting_.add_thread(); }
    ~ThreadPool() override { stop(); }

    void submit(WorkKind kind, Callback<void()> job) override {
        if (!crew_for(kind).submit(job)) waiting_.submit(job);
    }
    void limit(WorkKind kind, size_t threads) override { crew_for(kind).limit(threads); }
    Load load(WorkKind kind) override { return crew_for(kind).load(); }

    void stop() override {
        for (Crew* crew : {&waiting_, &computing_, &upkeep_}) crew->stop();
    }

private:
    Crew& crew_for(WorkKind kind) {
        switch (kind) {
            case WorkKind::waiting: return waiting_;
            case WorkKind::computing: return computing_;
            case WorkKind::upkeep: return upkeep_;
        }
        std::unreachable();
    }

    Crew waiting_{"purlin-blocking", max_threads};
    Crew computing_{"purlin-compute", max_threads};
    Crew upkeep_{"purlin-upkeep", max_threads};
};

}  // namespace

std::unique_ptr<BlockingPool> make_thread_pool() { return std::make_unique<ThreadPool>(); }

}  // namespace purlin::vm
