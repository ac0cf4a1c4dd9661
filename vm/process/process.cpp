#include "vm/process/process.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/heap_limit.hpp"
#include "vm/process/native.hpp"
#include "vm/process/observer.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/receive_timer.hpp"
#include "vm/process/relations.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/trace_token.hpp"

namespace purlin::vm {

Process::Process(Runtime& runtime) : inbox(), runtime_(runtime) {}
Process::Process(Runtime& runtime, InZeroedMemory /*tag*/) : runtime_(runtime) {}
Process::~Process() { end_life(); }

void Process::end_life() {
    if (extras_) {
        extras_->fiber.reset();  // it unwinds, and may use the rest as it does
        extras_.reset();
    }
    relations_.reset();
    receive_timer_.reset();
    mailbox.clear();
    dictionary.clear();
    stack.release();
    memory.release();
    group_leader = exit_reason_ = {};
    origin_ = {};
    state = {};
    traps_exits = false;
    newest_literals = UINT64_MAX;
    earlier_reductions_ = 0;
    begin_slice(nullptr, 0);
}

void Process::send(Term to, Term message) {
    if (is_traced(*this)) [[unlikely]]
        trace(*this, "send"_atom, {message, to});
    const Term token = pass_token(*this, to, message);
    if (!to.is_local_pid()) {
        runtime_.deliver(to, Signal::with_token(Signal::message(message, pid_), token));
        return;
    }
    // The Reclaimer waits for sends that are under way on schedulers, and knows of no others.
    const Literals literals = memory.off_scheduler ? Literals::copy : literals_for_message();
    SignalPtr signal =
        Signal::with_token(Signal::make(SignalKind::message, pid_, Term::none(), message, literals), token);
    constexpr size_t words_per_reduction = 16;
    const size_t cost = 1 + signal->words / words_per_reduction;
    runtime_.processes().deliver(to, signal);
    if (!memory.off_scheduler) memory.budget.left -= static_cast<int64_t>(cost);
}

Result Process::tail_call(Term module, Term function, std::initializer_list<Term> arguments) {
    std::ranges::copy(arguments, x);
    return tail_call_to(*runtime_.code()
                             .exports.intern({module, function, static_cast<uint32_t>(arguments.size())})
                             .target());
}

Result Process::raise(Term exception_class, Term reason) { return record(memory, {exception_class, reason}); }

Relations& Process::relations() {
    if (!relations_) relations_ = std::make_unique<Relations>();
    return *relations_;
}

ProcessExtras& Process::extras() {
    if (!extras_) extras_ = std::make_unique<ProcessExtras>();
    return *extras_;
}

ReceiveTimer& Process::receive_timer() {
    if (!receive_timer_) receive_timer_ = std::make_unique<ReceiveTimer>(*this);
    return *receive_timer_;
}

std::unique_ptr<Attachment>& Process::attachment_slot(const void* key) {
    for (auto& [owner, attachment] : extras().attachments) {
        if (owner == key) return attachment;
    }
    return extras().attachments.emplace_back(key, nullptr).second;
}

void Process::visit_roots(RootVisitor visit) {
    visit(stack.words());
    visit(dictionary.roots());
    mailbox.for_each_root(visit);
}

void Process::collect(ProcessHeap::Request request) {
    PURLIN_ASSERT(!state.is_in_native() && !state.is_on_fiber());
    const Nanoseconds now = runtime_.now();
    ProcessExtras* settings = extras_.get();
    const auto used = [&] { return memory.young_words() + memory.old_words(); };
    const auto roots = [&](RootVisitor visit) { visit_roots(visit); };
    const size_t before = used();
    constexpr size_t slow_to_collect = size_t{1} << 19;
    if (before > slow_to_collect) [[unlikely]]
        runtime_.dispatcher->share_waiting_work();
    auto& observer = runtime_.service<Observer>();
    const Nanoseconds observed_since = observer.begin();
    if (is_traced(*this)) [[unlikely]]
        settings->tracer->on_collection(*this, [&] { memory.collect(roots, request, now); });
    else
        memory.collect(roots, request, now);
    if (observed_since != 0) [[unlikely]]
        observer.collected(*this, observed_since);
    if (request.major || request.shrink) stack.trim();
    runtime_.dispatcher->count_collection(before - std::min(before, used()));

    if (!exceeds_heap_limit(*this)) return;
    memory.collect(roots, {.major = true}, now);
    if (exceeds_heap_limit(*this)) enforce_heap_limit(*this);
}

void Process::doom(Term reason) {
    if (!is_doomed()) exit_reason_ = OwnedTerm(reason);
}

bool has_async_dist(const Process& self) {
    const bool by_default = self.runtime().options().async_dist;
    return self.extras_if_any() ? self.extras_if_any()->async_dist.value_or(by_default) : by_default;
}

void run_when_movable(Runtime& runtime, Term pid, Task task) {
    runtime.deliver(pid, make_task([task = std::move(task)](Process* target) mutable {
                        if (target && target->state.is_in_native())
                            target->extras().postponed.push_back(std::move(task));
                        else
                            task(target);
                    }));
}

const Native& running_native(const Process& self) {
    const Code& at = *self.resume_at;
    return at.type == Code::Type::instruction ? static_cast<const Instruction&>(at).native()
                                              : static_cast<const Native&>(at);
}

void Reply::complete(Result result) const {
    resume([result, value = OwnedTerm(result.value)](Process& self) mutable {
        result.value = value.copy_to(self.heap());
        return result;
    });
}

void Reply::resume(Callback<Result(Process&)> finish) const {
    runtime_->deliver(pid_, make_task([finish = std::move(finish)](Process* target) mutable {
                          if (target) target->extras().finish = std::move(finish);
                      }));
}

}  // namespace purlin::vm
