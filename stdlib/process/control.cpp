// Whether, and when, processes run.

#include <algorithm>

#include "stdlib/process/process_natives.hpp"
#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/interpreter/rest.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/receive_timer.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Term processes(Process& self) { return self.heap().make_list(self.runtime().processes().pids()); }

/// Cursor 0 gives every process in one batch, and cursor 1 says that there are no more.
Result processes_next(Process& self, size_t cursor) {
    if (cursor > 1) return badarg();
    return cursor == 0 ? self.heap().make_tuple(Term::small(1), processes(self)) : "none"_atom;
}

Result is_process_alive(Process& self, Pid pid) {
    if (pid.is_external())
        return pid.as<External>().node == self.runtime().node().name ? atom::false_ : badarg();
    bool is_asleep = false;
    if (!self.runtime().processes().with_inbox(
            pid, [&](const Process& process) { is_asleep = !process.inbox.scheduled; }))
        return atom::false_;
    if (is_asleep || pid == self.pid()) return atom::true_;
    // An exit signal that the caller has sent must take effect first.
    self.runtime().deliver(pid, make_task([reply = self.defer()](Process* target) {
                               reply.send(Term::boolean(target != nullptr));
                           }));
    return suspended();
}

Term is_system_process(Process& self, LocalPid pid) {
    bool is_system = false;
    self.runtime().processes().with_inbox(
        pid, [&](const Process& process) { is_system = process.inbox.is_system; });
    return Term::boolean(is_system);
}

Result yield(Process& self) {
    self.give_up_slice();
    return {Status::pause, atom::true_};
}

Term bump_reductions(Process& self, size_t count) {
    self.memory.budget.restore();
    self.memory.budget.left -= std::clamp<int64_t>(self.memory.budget.left, 0, static_cast<int64_t>(count));
    if (self.memory.wants_collection()) self.memory.budget.interrupt();
    return atom::true_;
}

Result hibernate(Process& self, Atom /*module*/, Atom /*function*/, List arguments) {
    if (list_length(arguments) >= bytecode_registers) return raise(atom::system_limit);
    return finish_at_rest(self, [](Process& sleeper) {
        const std::array call{sleeper.stack.top[0], sleeper.stack.top[1], sleeper.stack.top[2]};
        sleeper.stack.clear();
        sleeper.stack.push(make_return_address(&entry_points.end_of_process));
        come_to_rest(sleeper, sleeper.runtime().code().exports.intern({atom::erlang, "apply"_atom, 3}),
                     call.data(), call.size());
        sleeper.collect({.shrink = true});
        sleeper.state.hibernate();
        return suspended();
    });
}

Result hibernate_in_place(Process& self) {
    return finish_at_rest(self, [](Process& sleeper) {
        static const InternalNative wake(entry_points, {atom::erlang, "hibernate"_atom, 0},
                                         [](Process&, const Term*) -> Result { return atom::ok; });
        come_to_rest(sleeper, wake, nullptr, 0);
        sleeper.collect({.shrink = true});
        sleeper.state.hibernate();
        return suspended();
    });
}

Result garbage_collect(Process& self, Atom depth) {
    if (depth != "major"_atom && depth != "minor"_atom) return badarg();
    return finish_at_rest(self, [is_major = depth == "major"_atom](Process& rested) -> Result {
        rested.collect({.major = is_major});
        return atom::true_;
    });
}

/// What was left of the timeout of the `receive` that a suspended process is in.
struct HeldTimeout final : Attachment {
    std::optional<Nanoseconds> left;
};

void add_suspension(Process& target) {
    if (target.extras().suspensions++ != 0) return;
    if (target.runtime().has(Feature::suspended_timers)) pause_timers(target);
    const Nanoseconds deadline = target.state.has_timed_out() ? never : target.state.deadline();
    if (!target.runtime().has(Feature::suspended_timeouts) || deadline == never) return;
    target.attachment<HeldTimeout>().left = deadline - target.runtime().now();
    target.state.set_deadline(never);
}

void remove_suspension(Process& target) {
    if (target.extras().suspensions == 0 || --target.extras().suspensions != 0) return;
    if (target.runtime().has(Feature::suspended_timers)) resume_timers(target);
    if (const auto left = std::exchange(target.attachment<HeldTimeout>().left, std::nullopt)) {
        target.state.set_deadline(target.runtime().now() + *left);
        watch_receive_deadline(target);
    }
}

void resume(Runtime& runtime, Term pid) {
    runtime.deliver(pid, make_task([](Process* target) {
                        if (target) remove_suspension(*target);
                    }));
}

struct ResumeOnExit final : Attachment {
    void on_exit(Process& self, Term /*reason*/) override {
        for (const Term pid : self.extras().suspended) resume(self.runtime(), pid);
    }
};

Result suspend_process(Process& self, Term pid, Term options) {
    if (!pid.is_local_pid() || pid == self.pid()) return atom::badarg;
    if (!list_length(options)) return "badopt"_atom;
    bool waits = true;
    bool only_once = false;
    Term tag = Term::none();
    for (const Term option : List(options)) {
        if (is_tagged_tuple(option, "asynchronous"_atom, 2)) tag = Tuple(option)[1];
        if (option == "unless_suspending"_atom)
            only_once = true;
        else if (option == "asynchronous"_atom || is_tagged_tuple(option, "asynchronous"_atom, 2))
            waits = false;
        else
            return "badopt"_atom;
    }
    Runtime& runtime = self.runtime();
    if (!runtime.is_alive(pid)) return atom::badarg;
    std::vector<Term>& held = self.extras().suspended;
    const bool is_new = !only_once || std::ranges::find(held, pid) == held.end();
    if (is_new) held.push_back(pid);
    self.attachment<ResumeOnExit>();
    runtime.deliver(
        pid,
        make_task([&runtime, reply = self.defer(), tag = OwnedTerm(tag), waits, is_new](Process* target) {
            if (target && is_new) add_suspension(*target);
            if (waits)
                reply.send(target ? Term::boolean(is_new) : "exited"_atom);
            else if (!tag.get().is_none())
                runtime.send(reply.pid(),
                             transient_tuple(tag.get(), target ? "suspended"_atom : "exited"_atom));
        }));
    return waits ? suspended() : Term::boolean(is_new);
}

Result resume_process(Process& self, LocalPid pid) {
    std::vector<Term>& held = self.extras().suspended;
    const auto found = std::ranges::find(held, Term(pid));
    if (found == held.end()) return badarg();
    held.erase(found);
    resume(self.runtime(), pid);
    return self.runtime().is_alive(pid) ? atom::true_ : badarg();
}

}  // namespace

void register_process_control_natives(NativeTable& table) {
    table.add<processes>("erlang", "processes");
    table.add<is_process_alive>("erlang", "is_process_alive");
    table.add<is_system_process>("erts_internal", "is_system_process");
    table.add<yield>("erlang", "yield");
    table.add<bump_reductions>("erlang", "bump_reductions");
    table.add<hibernate>("erlang", "hibernate");
    table.add<hibernate_in_place>("erlang", "hibernate").since(28);
    table.add<processes_next>("erts_internal", "processes_next").since(28);
    table.add<garbage_collect>("erts_internal", "garbage_collect");
    table.add<suspend_process>("erts_internal", "suspend_process");
    table.add<resume_process>("erlang", "resume_process");
}

}  // namespace purlin::stdlib
