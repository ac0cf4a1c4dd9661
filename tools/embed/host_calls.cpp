#include "tools/embed/host_calls.hpp"

#include <cxxabi.h>

#include "tools/embed/term_access.hpp"
#include "vm/process/spawn.hpp"
#include "vm/support/fiber.hpp"

namespace purlin::embed {
namespace {

using vm::operator""_atom;

Term exception_outcome(std::string_view kind, const Term& reason, const Term& stack = Term::list({})) {
    return Term::tuple({Term::atom(kind), reason, stack});
}

/// One call of a HostFunction, on a fiber that stops whenever the function calls back into Erlang.
class Invocation {
public:
    Invocation(vm::Runtime& runtime, Term function, std::vector<Term> arguments)
        : runtime_(runtime), function_(std::move(function)), arguments_(std::move(arguments)) {
        fiber_.emplace([this] { run(); });
    }
    ~Invocation() {
        is_cancelled_ = true;
        if (!is_done_) switch_in([&] { fiber_.reset(); });
    }
    Invocation(const Invocation&) = delete;
    Invocation& operator=(const Invocation&) = delete;

    /// Not inlined, because a fiber may wake on another thread than the one whose variable it last saw.
    [[gnu::noinline]] static Invocation*& current() {
        thread_local Invocation* running = nullptr;
        asm volatile("");
        return running;
    }

    /// Runs until the end, which gives the outcome, or until a call back, which gives {call, Call}.
    vm::Term advance(vm::Heap& heap) {
        switch_in([&] { is_done_ = fiber_->resume(); });
        if (!is_done_) return heap.make_tuple("call"_atom, heap.copy(call_));
        const vm::Term result = heap.copy(TermAccess::borrow(exchanged_));
        return has_raised_ ? result : heap.make_tuple(vm::atom::ok, result);
    }
    bool is_done() const { return is_done_; }
    void give(Term outcome) { exchanged_ = std::move(outcome); }

    bool serves(const vm::Runtime& runtime) const { return &runtime == &runtime_; }
    Term call_back(vm::Term call) {
        // Only a destructor gets this far after its process has gone, and there is nobody left to run its
        // call.
        if (is_cancelled_) return exception_outcome("exit", Atom{"killed"});
        call_ = call;
        try {
            fiber_->yield();
        } catch (...) {
            if (!shields_calls) throw;
            return exception_outcome("exit", Atom{"killed"});
        }
        return exchanged_;
    }

    bool shields_calls = false;

private:
    /// The C++ runtime's list of the exceptions being handled, which it keeps for each thread and not each
    /// stack.
    struct HandledExceptions {
        void* caught = nullptr;
        unsigned uncaught = 0;
    };

    void switch_in(vm::FunctionRef<void()> resume) {
        auto& of_thread = *reinterpret_cast<HandledExceptions*>(abi::__cxa_get_globals());
        Invocation* const outer = std::exchange(current(), this);
        std::swap(of_thread, exceptions_);
        resume();
        std::swap(of_thread, exceptions_);
        current() = outer;
    }

    void run() {
        try {
            exchanged_ = function_.unbox<HostFunction>()->call(arguments_);
            return;
        } catch (const ErlangError& error) {
            exchanged_ = exception_outcome(error.kind(), error.reason(), error.stack());
        } catch (const std::exception& error) {
            exchanged_ = exception_outcome("error", Term::tuple({Atom{"cpp_exception"}, error.what()}));
        } catch (...) {
            if (is_cancelled_) throw;
            exchanged_ =
                exception_outcome("error", Term::tuple({Atom{"cpp_exception"}, "of an unknown type"}));
        }
        has_raised_ = true;
    }

    vm::Runtime& runtime_;
    Term function_;
    std::vector<Term> arguments_;
    Term exchanged_;
    vm::Term call_ = vm::Term::none();
    HandledExceptions exceptions_;
    bool is_done_ = false;
    bool is_cancelled_ = false;
    bool has_raised_ = false;
    std::optional<vm::Fiber> fiber_;
};

/// What a process has to do with the host.
struct HostTies final : vm::Attachment {
    ~HostTies() override { unwind(); }
    void on_exit(vm::Process& /*self*/, vm::Term reason) override {
        unwind();
        if (pending) pending->finish(exception_outcome("exit", TermAccess::copy(reason)));
    }
    void unwind() {
        while (!waiting.empty()) waiting.pop_back();
    }

    std::shared_ptr<PendingCall> pending;
    std::vector<std::unique_ptr<Invocation>> waiting;  // innermost last
};

vm::Term advance(vm::Process& self, std::unique_ptr<Invocation> invocation) {
    // The VM cannot preempt C++, so a call is taken to be a fair part of a time slice.
    constexpr size_t reductions_per_call = 20;
    self.consume(reductions_per_call);
    const vm::Term step = invocation->advance(self.heap());
    if (!invocation->is_done()) self.attachment<HostTies>().waiting.push_back(std::move(invocation));
    return step;
}

vm::Result enter(vm::Process& self, vm::Term boxed, vm::List terms) {
    Term function = TermAccess::copy(boxed);
    std::vector<Term> arguments;
    for (const vm::Term term : terms) arguments.push_back(TermAccess::copy(term));
    const HostFunction* target = function.unbox<HostFunction>();
    if (!target || target->arity != arguments.size()) return vm::badarg();
    return advance(self,
                   std::make_unique<Invocation>(self.runtime(), std::move(function), std::move(arguments)));
}

vm::Result resume(vm::Process& self, vm::Tuple outcome) {
    auto& waiting = self.attachment<HostTies>().waiting;
    if (waiting.empty()) return vm::badarg();
    std::unique_ptr<Invocation> invocation = std::move(waiting.back());
    waiting.pop_back();
    invocation->give(TermAccess::copy(outcome));
    return advance(self, std::move(invocation));
}

vm::Term finish(vm::Process& self, vm::Tuple outcome) {
    if (const auto pending = std::exchange(self.attachment<HostTies>().pending, nullptr))
        pending->finish(TermAccess::copy(outcome));
    return vm::atom::ok;
}

}  // namespace

Term value_of(const Term& outcome) {
    if (outcome[0].is_atom("ok")) return outcome[1];
    throw ErlangError(outcome[1], std::string(outcome[0].atom_name()), outcome[2]);
}

std::shared_ptr<PendingCall> PendingCall::start(vm::Runtime& runtime, vm::Term group_leader, vm::Term call) {
    auto pending = std::make_shared<PendingCall>();
    vm::Heap heap;
    const vm::Term pid = vm::spawn(
        runtime, "purlin_host"_atom, "run"_atom, heap.make_list({call}), {.group_leader = group_leader},
        [&](vm::Process& process) { process.attachment<HostTies>().pending = pending; });
    if (pid.is_none()) throw ErlangError(Atom{"system_limit"});
    return pending;
}

std::optional<Term> PendingCall::outcome(std::chrono::milliseconds patience) {
    std::unique_lock lock(mutex_);
    if (patience.count() != 0) finished_.wait_for(lock, patience, [&] { return outcome_.has_value(); });
    return outcome_;
}

void PendingCall::finish(Term outcome) {
    {
        const std::lock_guard lock(mutex_);
        if (!outcome_) outcome_ = std::move(outcome);
    }
    finished_.notify_one();
}

std::optional<Term> call_in_caller(vm::Runtime& runtime, vm::Term call) {
    Invocation* invocation = Invocation::current();
    if (!invocation || !invocation->serves(runtime)) return std::nullopt;
    return invocation->call_back(call);
}

void ignoring_errors(vm::FunctionRef<void()> call) noexcept {
    // A call back could be cancelled, and no exception may leave a destructor.
    Invocation* const caller = Invocation::current();
    if (caller) caller->shields_calls = true;
    try {
        call();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): there is nothing left to undo
    }
    if (caller) caller->shields_calls = false;
}

void register_host_natives(vm::NativeTable& table) {
    table.add<enter>("purlin_host", "enter");
    table.add<resume>("purlin_host", "resume");
    table.add<finish>("purlin_host", "finish");
}

}  // namespace purlin::embed
