#include "vm/scheduler/scheduler_pool.hpp"

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "vm/code/code.hpp"
#include "vm/process/runtime.hpp"
#include "vm/scheduler/time_slice.hpp"
#include "vm/support/quiet_pipes.hpp"
#include "vm/support/shards.hpp"
#include "vm/support/small_blocks.hpp"
#include "vm/support/thread.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/term/node_identity.hpp"
#include "vm/world/poller.hpp"

namespace purlin::vm {
namespace {

/// The clock is read after this many reductions, of which each switch of process counts as a few.
constexpr uint64_t tick_reductions = 4000;
constexpr uint64_t switch_reductions = 60;
constexpr Nanoseconds busy_poll_interval = 100 * microsecond;
/// Sleeping and waking cost about this much, so it is worth looking for work for as long first.
constexpr Nanoseconds search_time = 30 * microsecond;
/// A lone queued process is stolen only once its scheduler has been busy with another for this long.
constexpr Nanoseconds patience = 3 * microsecond;
/// The longest that the poller goes unwatched while a scheduler is idle is twice this.
constexpr std::chrono::milliseconds deputy_patience{2};

/// Written by one thread and read by any.
class Counter {
public:
    void operator+=(uint64_t amount) { value_.store(get() + amount, std::memory_order_relaxed); }
    uint64_t get() const { return value_.load(std::memory_order_relaxed); }

private:
    std::atomic<uint64_t> value_ = 0;
};

}  // namespace

struct alignas(64) SchedulerPool::Scheduler {
    Scheduler(SchedulerPool& owner, size_t number) : pool(owner), id(number) {}

    using Errands = std::vector<std::shared_ptr<Callback<void()>>>;
    Errands take_errands() {
        const SpinGuard guard(errand_lock);
        has_errands = false;
        return std::exchange(errands, {});
    }
    void run_errands() {
        if (!has_errands.load(std::memory_order_relaxed)) return;
        for (const auto& errand : take_errands()) (*errand)();
    }

    RunQueue queue;
    /// What timers have woken while this thread was busy. It takes turns with `queue`, so that a timer is not
    /// late by a time slice for each process that is computing.
    RunQueue timed_out;
    bool is_firing = false;
    bool is_timed_out_next = true;
    SchedulerPool& pool;
    size_t id;
    std::atomic<Sleep> sleep = Sleep::awake;
    std::mutex parking;
    std::condition_variable unparked;
    Nanoseconds serves_outranked_at = 0;
    bool has_outranked = false;  // when it last looked
    std::atomic<Nanoseconds> idle_since = 0;
    Counter reductions, switches, collections, words_reclaimed, idle_time;
    uint64_t work_since_tick = 0;
    uint64_t vain_searches = 0;
    SpinLock errand_lock;
    Errands errands;  // one for each process that is waiting for them
    std::atomic<bool> has_errands = false;
    std::thread thread;
    std::array<Term, register_count> registers{};
};

thread_local SchedulerPool::Scheduler* SchedulerPool::current = nullptr;

SchedulerPool::SchedulerPool(Runtime& runtime) : runtime_(runtime), housekeeper_(runtime, *this) {
    for (size_t id = 1; id <= std::max(1U, runtime.options().schedulers); ++id)
        schedulers_.push_back(std::make_unique<Scheduler>(*this, id));
}

SchedulerPool::~SchedulerPool() {
    request_stop();
    join();
    runtime_.dispatcher = nullptr;
}

void SchedulerPool::start() {
    if (runtime_.options().schedulers == 0) return;
    for (const auto& scheduler : schedulers_)
        scheduler->thread = start_thread("purlin-sched", [this, &self = *scheduler] { run(self); });
}

void SchedulerPool::request_stop() {
    is_stopping_ = true;
    while (wake_one()) {
    }
    if (runtime_.options().schedulers == 0) runtime_.poller().interrupt();
}

void SchedulerPool::join() {
    for (const auto& scheduler : schedulers_) {
        if (scheduler->thread.joinable()) scheduler->thread.join();
    }
    for (const auto& scheduler : schedulers_) scheduler->take_errands();
}

void SchedulerPool::run(Scheduler& self) {
    current = &self;
    this_shard = self.id;
    const SmallBlocks small_blocks;
    const WorkingFor node(runtime_.identity());
    const QuietPipes quiet_pipes;
    while (!is_stopping_.load(std::memory_order_relaxed)) {
        if (Process* process = next_process(self)) {
            run_process(self, *process);
            continue;
        }
        if (self.timed_out.size() != 0) continue;
        self.run_errands();
        if (self.queue.size() != 0) continue;
        self.idle_since.store(runtime_.now(), std::memory_order_relaxed);
        if (!look_for_work(self)) sleep(self);
        self.idle_time +=
            static_cast<uint64_t>(runtime_.now() - self.idle_since.exchange(0, std::memory_order_relaxed));
    }
}

bool SchedulerPool::run_once(Nanoseconds duration) {
    Scheduler& self = *schedulers_.front();
    Scheduler* const outer = std::exchange(current, &self);
    const WorkingFor node(runtime_.identity());
    const QuietPipes quiet_pipes;
    const Nanoseconds start = runtime_.now();
    poll_ends_at_ = 0;
    poll_now();
    runtime_.timers().fire_due(start);
    while (!is_stopping_) {
        Process* process = next_process(self);
        if (process) run_process(self, *process);
        if (!process || runtime_.now() - start >= duration) break;
    }
    self.run_errands();
    current = outer;
    poll_ends_at_ = never;
    runtime_.poller().set_alarm(std::max<Nanoseconds>(1, runtime_.timers().next_deadline()));
    const bool has_more = !is_stopping_ && self.timed_out.size() + self.queue.size() + arrivals_.size() != 0;
    if (has_more) runtime_.poller().interrupt();
    return has_more;
}

Process* SchedulerPool::next_process(Scheduler& self) {
    for (size_t waiting = arrivals_.size(); waiting != 0; --waiting) {
        if (Process* process = arrivals_.pop()) self.queue.push(*process);
    }
    if (self.timed_out.size() != 0) [[unlikely]] {
        self.is_timed_out_next = !self.is_timed_out_next;
        if (!self.is_timed_out_next || self.queue.size() == 0) return self.timed_out.pop();
    }
    return self.queue.pop();
}

SliceEnd SchedulerPool::run_in_turn(Scheduler& self, Process& process, int64_t granted) {
    const uint32_t ticket = next_ticket_++;
    for (uint32_t served = ticket_served_; served != ticket; served = ticket_served_)
        ticket_served_.wait(served);
    const SliceEnd end = run_time_slice(process, self.registers.data(), granted);
    ++ticket_served_;
    ticket_served_.notify_all();
    return end;
}

uint64_t SchedulerPool::run_slice(Scheduler& self, Process& process, int64_t granted) {
    const SliceEnd end = is_one_at_a_time_.load(std::memory_order_relaxed)
                             ? run_in_turn(self, process, granted)
                             : run_time_slice(process, self.registers.data(), granted);
    if (end.is_runnable)
        self.queue.push_after_slice(process, std::cmp_greater_equal(end.reductions, granted));
    self.reductions += end.reductions;
    self.switches += 1;
    return end.reductions;
}

void SchedulerPool::run_process(Scheduler& self, Process& process) {
    housekeeper_.note_work();
    self.work_since_tick += run_slice(self, process, reductions_due(process)) + switch_reductions;
    if (self.work_since_tick >= tick_reductions) tick(self);
}

void SchedulerPool::tick(Scheduler& self) {
    self.work_since_tick = 0;
    self.run_errands();
    const Nanoseconds now = runtime_.now();
    self.is_firing = true;
    runtime_.timers().fire_due(now);
    self.is_firing = false;
    if (now - last_poll_.load(std::memory_order_relaxed) > busy_poll_interval) {
        last_poll_.store(now, std::memory_order_relaxed);
        poll_now();
    }
    if (now >= self.serves_outranked_at) serve_outranked(self);
    if (self.queue.size() > 1 && sleepers_.load(std::memory_order_relaxed) != 0 &&
        searchers_.load(std::memory_order_relaxed) == 0)
        wake_one();
}

/// Processes of a higher priority may keep others from running for ever, but not from answering a request.
void SchedulerPool::serve_outranked(Scheduler& self) {
    const Nanoseconds began = runtime_.now();
    self.serves_outranked_at = began + millisecond;
    const bool was_outranked = std::exchange(self.has_outranked, self.queue.has_outranked());
    if (!was_outranked || !self.has_outranked) return;
    for (Process* process : self.queue.take_outranked_with_signals()) run_slice(self, *process, 0);
    constexpr Nanoseconds rest_per_work = 10;
    self.serves_outranked_at += rest_per_work * (runtime_.now() - began);
}

/// False if another thread has the poller.
bool SchedulerPool::poll_now() {
    if (is_polling_.load(std::memory_order_relaxed) || is_polling_.exchange(true, std::memory_order_acquire))
        return false;
    runtime_.poller().wait(0);
    runtime_.poller().dispatch();
    is_polling_.store(false, std::memory_order_release);
    return true;
}

bool SchedulerPool::look_for_work(Scheduler& self) {
    const auto has_work = [&] { return self.queue.size() + arrivals_.size() != 0; };
    ++searchers_;
    const Nanoseconds start = runtime_.now();
    // On a crowded host, looking keeps the core from the very program whose answer is awaited. So after a few
    // searches in vain, all but an occasional one visit each scheduler only once.
    const bool is_brief = self.vain_searches > 2 && self.vain_searches % 16 != 0;
    for (size_t turn = self.id; !has_work(); ++turn) {
        const Nanoseconds now = runtime_.now();
        if (now - start > search_time || (is_brief && turn == self.id + schedulers_.size())) break;
        runtime_.timers().fire_due(now);
        poll_now();
        Scheduler& victim = *schedulers_[turn % schedulers_.size()];
        if (&victim == &self) continue;
        const uint64_t switches = victim.switches.get();
        // Reading the victim's queue slows it, so this looks seldom.
        while (!has_work() && runtime_.now() - now < patience) cpu_relax();
        const size_t queued = victim.queue.size();
        const size_t share = queued == 1 && victim.switches.get() == switches ? 1 : queued / 2;
        constexpr size_t max_share = 256;
        for (size_t taken = 0; taken < std::min(share, max_share); ++taken) {
            if (Process* process = victim.queue.steal()) self.queue.push(*process);
        }
    }
    --searchers_;
    const bool found = has_work();
    self.vain_searches = found && !is_brief ? 0 : self.vain_searches + 1;
    return found;
}

/// The first thread with nothing to do sleeps in the poller, and the others until they are woken.
void SchedulerPool::sleep(Scheduler& self) {
    const bool has_poller = !is_polling_.exchange(true, std::memory_order_acquire);
    self.sleep = has_poller ? Sleep::polling : Sleep::parked;
    ++sleepers_;
    if (has_poller) poll_ends_at_ = never;
    std::atomic_thread_fence(std::memory_order_seq_cst);
    if (arrivals_.size() == 0 && !is_stopping_ && !self.has_errands) {
        if (has_poller) {
            const Nanoseconds deadline = runtime_.timers().next_deadline();
            poll_ends_at_ = deadline;
            sleeps_in_poller_.fetch_add(1, std::memory_order_relaxed);
            runtime_.poller().wait(deadline);
        } else {
            park(self);
        }
    }
    self.sleep = Sleep::awake;
    --sleepers_;
    if (has_poller) {
        poll_ends_at_ = 0;
        runtime_.poller().dispatch();
        is_polling_.store(false, std::memory_order_release);
        runtime_.timers().fire_due(runtime_.now());
    }
    if (!has_deputy_ && !is_poller_attended() && sleepers_ != 0) wake_one(Sleep::parked);
}

/// A thread that leaves the poller to work may stay away for long, but waking another each time would cost
/// more than most such work. So one parked thread, the deputy, keeps an eye on the poller while that is in
/// use.
void SchedulerPool::park(Scheduler& self) {
    std::unique_lock lock(self.parking);
    const auto is_woken = [&] { return self.sleep != Sleep::parked; };
    if (!has_deputy_.exchange(true)) {
        for (uint64_t sleeps = UINT64_MAX; std::exchange(sleeps, sleeps_in_poller_) != sleeps;) {
            if (self.unparked.wait_for(lock, deputy_patience, is_woken)) break;
        }
        has_deputy_ = false;
        if (!is_poller_attended()) return;
    }
    self.unparked.wait(lock, is_woken);
}

bool SchedulerPool::wake(Scheduler& scheduler, Sleep kind) {
    Sleep expected = kind;
    if (scheduler.sleep.load() != kind || !scheduler.sleep.compare_exchange_strong(expected, Sleep::awake))
        return false;
    if (kind == Sleep::parked) {
        std::unique_lock(scheduler.parking).unlock();  // it is then either waiting or yet to look
        scheduler.unparked.notify_one();
    } else {
        runtime_.poller().interrupt();
    }
    return true;
}

bool SchedulerPool::wake_one(Sleep kind) {
    return std::ranges::any_of(schedulers_, [&](const auto& scheduler) { return wake(*scheduler, kind); });
}

bool SchedulerPool::wake_one() { return wake_one(Sleep::parked) || wake_one(Sleep::polling); }

void SchedulerPool::share_waiting_work() {
    if (!current || &current->pool != this) return;
    while (Process* process = current->timed_out.pop()) current->queue.push(*process);
    if (current->queue.size() != 0) wake_one();
}

void SchedulerPool::post(Callback<void()> errand) {
    const auto shared = std::make_shared<Callback<void()>>(std::move(errand));
    for (const auto& scheduler : schedulers_) {
        {
            const SpinGuard guard(scheduler->errand_lock);
            scheduler->errands.push_back(shared);
            scheduler->has_errands = true;
        }
        if (!wake(*scheduler, Sleep::parked)) runtime_.poller().interrupt();
    }
}

void SchedulerPool::run_on_each(Callback<void()> errand) {
    if (!is_stopping_) post(std::move(errand));
}

void SchedulerPool::after_current_slices(Callback<void()> proceed) {
    post([proceed = std::move(proceed), left = std::make_shared<std::atomic<size_t>>(size())] {
        if (--*left == 0) proceed();
    });
}

void SchedulerPool::enqueue(Process& process) {
    RunQueue::note_wait(process);
    if (current && &current->pool == this) [[likely]] {
        constexpr size_t max_timed_out = 64;  // a burst goes where other threads can steal it
        const bool goes_ahead = current->is_firing && process.priority == Priority::normal &&
                                current->timed_out.size() < max_timed_out;
        (goes_ahead ? current->timed_out : current->queue).push(process);
        return;
    }
    arrivals_.push(process);
    std::atomic_thread_fence(std::memory_order_seq_cst);
    if (runtime_.options().schedulers == 0)
        runtime_.poller().interrupt();
    else if (searchers_ == 0)
        wake_one();
}

void SchedulerPool::on_earlier_deadline(Nanoseconds deadline) {
    if (deadline < poll_ends_at_) runtime_.poller().interrupt();
}

size_t SchedulerPool::current_id() { return current ? current->id : 0; }

void SchedulerPool::count_collection(size_t words_reclaimed) {
    if (!current) return;
    current->collections += 1;
    current->words_reclaimed += words_reclaimed;
}

SchedulerPool::Totals SchedulerPool::totals() const {
    Totals totals;
    for (const auto& scheduler : schedulers_) {
        totals.reductions += scheduler->reductions.get();
        totals.context_switches += scheduler->switches.get();
        totals.collections += scheduler->collections.get();
        totals.words_reclaimed += scheduler->words_reclaimed.get();
    }
    return totals;
}

std::vector<SchedulerPool::Load> SchedulerPool::loads() const {
    std::vector<Load> loads;
    for (const auto& scheduler : schedulers_) {
        const Nanoseconds idle_since = scheduler->idle_since.load(std::memory_order_relaxed);
        const Nanoseconds busy_until = idle_since != 0 ? idle_since : runtime_.now();
        loads.push_back({scheduler->queue.size(), idle_since == 0,
                         std::max<Nanoseconds>(0, busy_until - runtime_.start_time() -
                                                      static_cast<Nanoseconds>(scheduler->idle_time.get()))});
    }
    return loads;
}

}  // namespace purlin::vm
