#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "vm/process/process.hpp"

namespace purlin::stdlib {

/// What one session has measured of one function.
class Meter {
public:
    enum class Kind : uint8_t { calls, time, memory };
    static constexpr Kind kinds[] = {Kind::calls, Kind::time, Kind::memory};
    /// The flag of trace_pattern, which is also the item of trace_info.
    static vm::Term name_of(Kind kind);

    explicit Meter(Kind kind) : kind_(kind) {}

    Kind kind() const { return kind_; }
    /// `amount` is in nanoseconds or words.
    void add(vm::Term pid, int64_t calls, int64_t amount);
    void pause() { is_paused_ = true; }
    void restart();
    vm::Term describe(vm::Heap& heap);

private:
    struct Total {
        int64_t calls = 0;
        int64_t amount = 0;
    };

    Kind kind_;
    std::atomic<bool> is_paused_ = false;
    std::atomic<int64_t> calls_ = 0;
    std::mutex mutex_;
    std::map<vm::Word, Total>
        by_process_;  // the dead too, as OTP reports them, until the meter is restarted or removed
};

/// Charges a process's running time and allocation to the innermost measured function on its stack.
class Accounts {
public:
    /// Charges for what has been used since the last `resume`, and stops counting.
    void suspend(vm::Process& self);
    void resume(vm::Process& self);
    /// The same for time alone, as a pool thread may have the heap when a time slice begins or ends.
    void stop_clock(vm::Process& self);
    void start_clock(vm::Process& self);

    /// While suspended: `meter` takes over from the one of its kind in `session`, until the stack is lower
    /// than `height`.
    void enter(vm::Term session, std::shared_ptr<Meter> meter, size_t height);
    /// While suspended: undoes each `enter` at `height` or above.
    void leave(size_t height);

private:
    struct Account {
        vm::Term session;
        Meter::Kind kind;
        std::vector<std::pair<size_t, std::shared_ptr<Meter>>> stack;  // by height
    };

    void charge(vm::Process& self, Meter::Kind kind, int64_t amount);

    std::vector<Account> accounts_;  // none is empty
    vm::Nanoseconds since_ = 0;
    size_t words_before_ = 0;
};

}  // namespace purlin::stdlib
