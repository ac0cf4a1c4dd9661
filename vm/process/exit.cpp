#include "vm/process/exit.hpp"

#include <cstdio>

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/reclaimer.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/signal_handling.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/print.hpp"
#include "vm/term/transient.hpp"

namespace purlin::vm {
namespace {

/// Returns the signals that were left. The name goes first, so that nobody finds it on a dead process.
Signal* close_inbox(Process& self) {
    for (;; self.runtime().registry().remove_owner(self.pid())) {
        const SpinGuard guard(self.inbox.lock);
        if (std::exchange(self.inbox.may_have_name, false)) continue;
        self.inbox.owner = Term::none();
        self.inbox.tail = nullptr;
        return self.inbox.head.exchange(nullptr, std::memory_order_relaxed);
    }
}

void tell_relations(Process& self, const Relations& relations, Term reason) {
    Runtime& runtime = self.runtime();
    relations.for_each_monitor([&](Term ref, const Monitor& monitor) { send_demonitor(self, ref, monitor); });
    relations.for_each_link([&](Term other) {
        const Term token = pass_token(self, other, transient_tuple(atom::EXIT, self.pid(), reason));
        runtime.deliver(
            other,
            Signal::with_token(Signal::make(SignalKind::link_exit, self.pid(), Term::none(), reason), token));
    });
    relations.for_each_watcher([&](const Watcher& watcher) {
        runtime.deliver(watcher.pid.get(),
                        Signal::make(SignalKind::down, watcher.name.is_none() ? self.pid() : watcher.name,
                                     watcher.ref.get(), reason));
    });
}

void detach_all(ProcessExtras& extras, Process& self, Term reason) {
    // NOLINTNEXTLINE(modernize-loop-convert): an attachment may add another
    for (size_t i = 0; i < extras.attachments.size(); ++i)
        extras.attachments[i].second->on_exit(self, reason);
}

void halt_for_system_process(Process& self, Term reason) {
    constexpr size_t max_bytes = 2000;
    (void)std::fprintf(stderr, "purlin: the system process %s ended: %s\n", to_string(self.pid()).c_str(),
                       to_string(reason, max_bytes).c_str());
    self.runtime().halt({.status = 1});
}

}  // namespace

void finish_exit(Process& self) {
    PURLIN_ASSERT(self.is_doomed());
    const Term reason = self.exit_reason();
    // A blocking native's work may not have been handed to the pool yet, or may already have come back.
    const bool is_blocking = self.memory.off_scheduler && !self.extras().finish;
    self.state.begin_exit();
    ProcessExtras* extras = self.extras_if_any();
    if (extras) {
        trace(self, atom::exit, {reason});
        extras->fiber.reset();
        if (is_blocking) {
            if (!extras->pinned_literals)
                extras->pinned_literals = self.runtime().service<Reclaimer>().pin_for(self);
            Process stand_in(self.runtime());  // a pool thread is still using the real heap
            stand_in.begin_life(self.pid());
            detach_all(*extras, stand_in, reason);
        } else {
            detach_all(*extras, self, reason);
        }
        for (const Task& task : std::exchange(extras->postponed, {})) task(nullptr);
    }
    Signal* left = close_inbox(self);
    ProcessTable& processes = self.runtime().processes();
    processes.remove(self);
    while (left) handle_last_signal(self, SignalPtr(std::exchange(left, left->next)));
    if (self.relations_if_any()) tell_relations(self, *self.relations_if_any(), reason);
    if (self.inbox.is_system) halt_for_system_process(self, reason);
    if (!is_blocking || self.extras().is_abandoned.exchange(true)) processes.recycle(self);
}

}  // namespace purlin::vm
