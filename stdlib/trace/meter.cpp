#include "stdlib/trace/meter.hpp"

#include <algorithm>

#include "vm/process/runtime.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib {
using namespace vm;

Term Meter::name_of(Kind kind) {
    switch (kind) {
        case Kind::calls: return "call_count"_atom;
        case Kind::time: return "call_time"_atom;
        case Kind::memory: return "call_memory"_atom;
    }
    std::unreachable();
}

void Meter::add(Term pid, int64_t calls, int64_t amount) {
    if (is_paused_) return;
    if (kind_ == Kind::calls) {
        calls_ += calls;
        return;
    }
    const std::scoped_lock lock(mutex_);
    Total& total = by_process_[pid.raw()];
    total.calls += calls;
    total.amount += amount;
}

void Meter::restart() {
    const std::scoped_lock lock(mutex_);
    by_process_.clear();
    calls_ = 0;
    is_paused_ = false;
}

Term Meter::describe(Heap& heap) {
    if (kind_ == Kind::calls) return Term::small(calls_.load());
    const std::scoped_lock lock(mutex_);
    ListBuilder rows(heap);
    for (const auto& [word, total] : by_process_) {
        const Term pid = Term::from_raw(word);
        const Term calls = Term::small(total.calls);
        rows.push_back(kind_ == Kind::memory
                           ? heap.make_tuple(pid, calls, Term::small(total.amount))
                           : heap.make_tuple(pid, calls, Term::small(total.amount / second),
                                             Term::small(total.amount % second / microsecond)));
    }
    return rows.finish();
}

void Accounts::charge(Process& self, Meter::Kind kind, int64_t amount) {
    for (const Account& account : accounts_)
        if (account.kind == kind && amount > 0) account.stack.back().second->add(self.pid(), 0, amount);
}

void Accounts::stop_clock(Process& self) {
    if (since_ != 0) charge(self, Meter::Kind::time, self.runtime().now() - std::exchange(since_, 0));
}

void Accounts::start_clock(Process& self) { since_ = accounts_.empty() ? 0 : self.runtime().now(); }

void Accounts::suspend(Process& self) {
    stop_clock(self);
    if (self.memory.off_scheduler) return;
    const size_t words = self.memory.young_words();
    charge(self, Meter::Kind::memory, static_cast<int64_t>(words - std::exchange(words_before_, words)));
}

void Accounts::resume(Process& self) {
    words_before_ = self.memory.young_words();
    start_clock(self);
}

void Accounts::enter(Term session, std::shared_ptr<Meter> meter, size_t height) {
    const auto is_wanted = [&](const Account& account) {
        return account.session == session && account.kind == meter->kind();
    };
    const auto account = std::ranges::find_if(accounts_, is_wanted);
    if (account == accounts_.end())
        accounts_.push_back({session, meter->kind(), {{height, meter}}});
    else if (account->stack.back().first == height)  // a tail call
        account->stack.back().second = std::move(meter);
    else
        account->stack.emplace_back(height, std::move(meter));
}

void Accounts::leave(size_t height) {
    for (Account& account : accounts_)
        while (!account.stack.empty() && account.stack.back().first >= height) account.stack.pop_back();
    std::erase_if(accounts_, [](const Account& account) { return account.stack.empty(); });
}

}  // namespace purlin::stdlib
