#pragma once

#include <vector>

#include "vm/process/runtime.hpp"
#include "vm/scheduler/housekeeper.hpp"
#include "vm/scheduler/run_queue.hpp"
#include "vm/scheduler/time_slice.hpp"

namespace purlin::vm {

/// The threads that run processes, timers and the poller. Safe to use from any thread.
///
/// A woken process joins the queue of the thread that woke it, so a conversation stays on one core. A thread
/// that finds work waiting at the end of a time slice wakes a sleeping one, which steals it.
class SchedulerPool final : public Service, public Dispatcher {
public:
    struct Totals {
        uint64_t reductions = 0;
        uint64_t context_switches = 0;
        uint64_t collections = 0;
        uint64_t words_reclaimed = 0;
    };
    struct Load {
        size_t queued;
        bool is_active;
        Nanoseconds busy_time;
    };

    explicit SchedulerPool(Runtime& runtime);
    ~SchedulerPool() override;

    void start() override;
    void request_stop() override;
    void join() override;
    void enqueue(Process& process) override;
    void on_earlier_deadline(Nanoseconds deadline) override;
    void count_collection(size_t words_reclaimed) override;
    void share_waiting_work() override;
    void after_current_slices(Callback<void()> proceed) override;

    /// With no threads: runs timers, I/O and processes for about `duration`, or until there is nothing to do,
    /// which gives false. Poller::descriptor becomes readable when there is more. One thread at a time.
    bool run_once(Nanoseconds duration = millisecond);

    /// Has every scheduler call `errand` between two time slices. The last to do so frees it; stopping frees
    /// it uncalled.
    void run_on_each(Callback<void()> errand);

    /// While this is on, the schedulers take turns. A time slice that has already begun does not know of it.
    void set_one_at_a_time(bool is_on) { is_one_at_a_time_ = is_on; }

    size_t size() const { return schedulers_.size(); }
    /// The calling thread's scheduler, from 1; 0 on any other thread.
    static size_t current_id();

    Totals totals() const;
    std::vector<Load> loads() const;

private:
    struct Scheduler;
    enum class Sleep : uint32_t { awake, parked, polling };

    void run(Scheduler& self);
    Process* next_process(Scheduler& self);
    void run_process(Scheduler& self, Process& process);
    uint64_t run_slice(Scheduler& self, Process& process, int64_t granted);
    SliceEnd run_in_turn(Scheduler& self, Process& process, int64_t granted);
    void tick(Scheduler& self);
    void serve_outranked(Scheduler& self);
    bool poll_now();
    bool look_for_work(Scheduler& self);
    void sleep(Scheduler& self);
    void park(Scheduler& self);
    bool is_poller_attended() const { return poll_ends_at_ != 0; }
    bool wake_one(Sleep kind);
    void post(Callback<void()> errand);
    bool wake(Scheduler& scheduler, Sleep kind);
    bool wake_one();

    static thread_local Scheduler* current;

    Runtime& runtime_;
    std::vector<std::unique_ptr<Scheduler>> schedulers_;
    Housekeeper housekeeper_;
    std::atomic<bool> is_stopping_ = false;
    std::atomic<bool> is_one_at_a_time_ = false;
    std::atomic<uint32_t> next_ticket_ = 0;
    std::atomic<uint32_t> ticket_served_ = 0;
    /// What other threads have woken.
    alignas(64) RunQueue arrivals_;
    alignas(64) std::atomic<bool> is_polling_ = false;
    std::atomic<Nanoseconds> poll_ends_at_ = 0;  // 0 unless a thread sleeps in the poller
    std::atomic<Nanoseconds> last_poll_ = 0;
    std::atomic<uint64_t> sleeps_in_poller_ = 0;
    std::atomic<bool> has_deputy_ = false;  // see `park`
    std::atomic<int> sleepers_ = 0;
    std::atomic<int> searchers_ = 0;
};

}  // namespace purlin::vm
