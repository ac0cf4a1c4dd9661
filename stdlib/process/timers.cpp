#include <boost/unordered/unordered_flat_map.hpp>
#include <deque>
#include <set>

#include "stdlib/process/process_natives.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// Some timers of send_after and start_timer, by reference number. As on the stock VM, only memory bounds
/// them.
class alignas(64) TimerTable {
public:
    explicit TimerTable(Runtime& runtime) : runtime_(runtime) {}

    void start(uint64_t number, Nanoseconds deadline, Term to, SignalPtr message) {
        auto timer = std::make_unique<Entry>(*this, number, deadline, to, std::move(message));
        const SpinGuard guard(lock_);
        Entry& entry = *timers_.emplace(number, std::move(timer)).first->second;
        if (!paused_.empty() && paused_.contains(to.raw())) [[unlikely]]
            entry.paused_at = runtime_.now();
        else
            runtime_.timers().arm(entry, deadline);
    }

    void pause(Term pid) {
        const SpinGuard guard(lock_);
        paused_.insert(pid.raw());
        for (const auto& [number, timer] : timers_)
            if (timer->to == pid && runtime_.timers().cancel(*timer)) timer->paused_at = runtime_.now();
    }

    void resume(Term pid) {
        const SpinGuard guard(lock_);
        if (paused_.erase(pid.raw()) == 0) return;
        for (const auto& [number, timer] : timers_) {
            if (timer->to != pid || timer->paused_at == 0) continue;
            timer->deadline = timer->due();
            timer->paused_at = 0;
            runtime_.timers().arm(*timer, timer->deadline);
        }
    }

    bool has(uint64_t number) {
        const SpinGuard guard(lock_);
        return timers_.contains(number);
    }

    void for_each(FunctionRef<void(const PendingTimer&)> visit) {
        const SpinGuard guard(lock_);
        for (const auto& [number, timer] : timers_) visit({timer->to, timer->message->value, timer->due()});
    }

    /// The deadline of a timer that has yet to send its message.
    std::optional<Nanoseconds> look_up(uint64_t number, bool cancel) {
        std::unique_ptr<Entry> dropped_after_unlocking;
        const SpinGuard guard(lock_);
        const auto found = timers_.find(number);
        if (found == timers_.end()) return std::nullopt;
        const Entry& timer = *found->second;
        if (cancel) {
            runtime_.timers().cancel(*found->second);
            dropped_after_unlocking = std::move(found->second);
            timers_.erase(found);
        }
        return timer.to.is_atom() || runtime_.is_alive(timer.to) ? std::optional(timer.due()) : std::nullopt;
    }

private:
    struct Entry final : Timer {
        Entry(TimerTable& table, uint64_t ref, Nanoseconds at, Term target, SignalPtr signal)
            : owner(table), number(ref), deadline(at), to(target), message(std::move(signal)) {}
        Callback<void()> expire() override {
            return [&owner = owner, number = number] { owner.fire(number); };
        }
        Nanoseconds due() const {
            return paused_at == 0 ? deadline : deadline + owner.runtime_.now() - paused_at;
        }

        TimerTable& owner;
        uint64_t number;
        Nanoseconds deadline;
        Nanoseconds paused_at = 0;
        Term to;
        SignalPtr message;
    };

    /// It sends with the lock held, so that a cancel that comes too late finds the message already there.
    void fire(uint64_t number) {
        const SpinGuard guard(lock_);
        const auto found = timers_.find(number);
        if (found == timers_.end()) return;
        Entry& timer = *found->second;
        const Term to = timer.to.is_atom() ? runtime_.registry().whereis(timer.to) : timer.to;
        if (!to.is_none()) runtime_.deliver(to, std::move(timer.message));
        timers_.erase(found);
    }

    Runtime& runtime_;
    SpinLock lock_;
    boost::unordered_flat_map<uint64_t, std::unique_ptr<Entry>> timers_;
    std::set<Word> paused_;  // pids
};

/// A thread takes reference numbers in runs, and each run has one table, so schedulers seldom meet in one.
class MessageTimers final : public Service {
public:
    explicit MessageTimers(Runtime& runtime) {
        constexpr unsigned tables_per_scheduler = 4;
        for (unsigned i = 0; i <= tables_per_scheduler * runtime.options().schedulers; ++i)
            tables_.emplace_back(runtime);
    }

    void start(uint64_t number, Nanoseconds deadline, Term to, SignalPtr message) {
        table_of(number).start(number, deadline, to, std::move(message));
    }
    bool has(uint64_t number) { return table_of(number).has(number); }
    std::optional<Nanoseconds> look_up(uint64_t number, bool cancel) {
        return table_of(number).look_up(number, cancel);
    }
    void pause(Term pid) {
        for (TimerTable& table : tables_) table.pause(pid);
    }
    void resume(Term pid) {
        for (TimerTable& table : tables_) table.resume(pid);
    }
    void for_each(FunctionRef<void(const PendingTimer&)> visit) {
        for (TimerTable& table : tables_) table.for_each(visit);
    }

private:
    TimerTable& table_of(uint64_t number) { return tables_[number / references_in_a_run % tables_.size()]; }

    std::deque<TimerTable> tables_;
};

struct PausedTimers final : Attachment {
    void on_exit(Process& self, Term /*reason*/) override { resume_timers(self); }
};

/// Frees the long timers that a process has set for itself when it ends, rather than at their deadlines.
class OwnTimers final : public Attachment {
public:
    static constexpr Nanoseconds long_enough = 2 * second;

    void add(MessageTimers& timers, uint64_t number) {
        if (numbers_.size() == prune_at_) {
            std::erase_if(numbers_, [&](uint64_t old) { return !timers.has(old); });
            prune_at_ = 2 * numbers_.size() + 8;
        }
        numbers_.push_back(number);
    }
    void forget_if_last(uint64_t number) {
        if (!numbers_.empty() && numbers_.back() == number) numbers_.pop_back();
    }
    void on_exit(Process& self, Term /*reason*/) override {
        for (const uint64_t number : numbers_) self.runtime().service<MessageTimers>().look_up(number, true);
    }

private:
    std::vector<uint64_t> numbers_;
    size_t prune_at_ = 8;
};

/// Reads a list of {Name, Boolean}. False if it has anything else.
bool read_switches(Term options, std::initializer_list<std::pair<Term, bool*>> switches) {
    for (; options.is_cons(); options = options.tail()) {
        bool is_known = false;
        for (const auto& [name, value] : switches) {
            if (!is_tagged_tuple(options.head(), name, 2) || !Tuple(options.head())[1].is_boolean()) continue;
            *value = Tuple(options.head())[1] == atom::true_;
            is_known = true;
        }
        if (!is_known) return false;
    }
    return options.is_nil();
}

template <bool IsTagged>
Result start_with_options(Process& self, Term time, Term to, Term message, Term options) {
    constexpr int64_t max_milliseconds = never / millisecond / 2;
    bool is_absolute = false;
    if (!read_switches(options, {{"abs"_atom, &is_absolute}})) return badarg().because("badopt"_atom);
    if (!time.is_small() || time.small_value() > max_milliseconds || (!is_absolute && time.small_value() < 0))
        return badarg().because("time"_atom);
    const Term ref = make_ref();
    if (!to.is_atom() && !to.is_local_pid())
        return to.is(Kind::external_pid) && to.as<External>().node == self.runtime().node().name ? ref
                                                                                                 : badarg();
    const Nanoseconds duration = std::max<int64_t>(0, time.small_value()) * millisecond;
    auto& timers = self.runtime().service<MessageTimers>();
    timers.start(
        ref.payload(), is_absolute ? duration : self.runtime().now() + duration, to,
        IsTagged ? Signal::message(transient_tuple("timeout"_atom, ref, message)) : Signal::message(message));
    if (to == self.pid() && duration >= OwnTimers::long_enough)
        self.attachment<OwnTimers>().add(timers, ref.payload());
    return ref;
}

template <bool IsTagged>
Result start(Process& self, Term time, Term to, Term message) {
    return start_with_options<IsTagged>(self, time, to, message, Term::nil());
}

template <bool Cancel>
Result query_with_options(Process& self, Reference ref, Term options) {
    bool is_async = false;
    bool wants_answer = true;
    if (!read_switches(options,
                       {{"async"_atom, &is_async}, {Cancel ? "info"_atom : Term::none(), &wants_answer}}))
        return badarg();
    const std::optional<Nanoseconds> deadline =
        ref.is_plain_ref() ? self.runtime().service<MessageTimers>().look_up(ref.payload(), Cancel)
                           : std::nullopt;
    if (Cancel && deadline && self.extras_if_any())
        self.attachment<OwnTimers>().forget_if_last(ref.payload());
    if (!wants_answer) return atom::ok;
    const Term left =
        deadline ? Term::small(std::max<Nanoseconds>(0, *deadline - self.runtime().now() + millisecond - 1) /
                               millisecond)
                 : atom::false_;
    if (!is_async) return left;
    self.runtime().send(self.pid(),
                        transient_tuple(Cancel ? "cancel_timer"_atom : "read_timer"_atom, ref, left));
    return atom::ok;
}

template <bool Cancel>
Result query(Process& self, Reference ref) {
    return query_with_options<Cancel>(self, ref, Term::nil());
}

}  // namespace

void pause_timers(Process& self) {
    self.attachment<PausedTimers>();
    self.runtime().service<MessageTimers>().pause(self.pid());
}

void resume_timers(Process& self) { self.runtime().service<MessageTimers>().resume(self.pid()); }

void for_each_timer(Runtime& runtime, FunctionRef<void(const PendingTimer&)> visit) {
    runtime.service<MessageTimers>().for_each(visit);
}

void register_timer_natives(NativeTable& table) {
    table.add<start<false>>("erlang", "send_after");
    table.add<start_with_options<false>>("erlang", "send_after");
    table.add<start<true>>("erlang", "start_timer");
    table.add<start_with_options<true>>("erlang", "start_timer");
    table.add<query<true>>("erlang", "cancel_timer");
    table.add<query_with_options<true>>("erlang", "cancel_timer");
    table.add<query<false>>("erlang", "read_timer");
    table.add<query_with_options<false>>("erlang", "read_timer");
}

}  // namespace purlin::stdlib
