#include "tools/embed/host_calls.hpp"

#include <cxxabi.h>

#include "tools/embed/batch.hpp"
#include "tools/embed/term_access.hpp"
#include "vm/process/routers.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/spawn.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/fiber.hpp"

namespace purlin::embed {
namespace {

using vm::operator""_atom;

Term exception_outcome(std::string_view kind, const Term& reason, const Term& stack = Term::list({})) {
    return Term::tuple({Term::atom(kind), reason, stack});
}

thread_local constinit bool has_called_exit = false;

/// Calls of HostFunctions, one at a time, on a fiber that stops whenever the function calls back into Erlang.
class Invocation {
public:
    explicit Invocation(vm::Runtime& runtime) : runtime_(runtime) {
        fiber_.emplace([this] {
            while (!is_cancelled_) {
                run();
                is_done_ = true;
                if (!is_cancelled_) fiber_->yield();
            }
        });
    }
    ~Invocation() {
        is_cancelled_ = true;
        switch_in([&] { fiber_.reset(); });
    }
    Invocation(const Invocation&) = delete;
    Invocation& operator=(const Invocation&) = delete;

    /// Not inlined, because a fiber may wake on another thread than the one whose variable it last saw.
    [[gnu::noinline]] static Invocation*& current() {
        thread_local Invocation* running = nullptr;
        asm volatile("");
        return running;
    }

    /// The arguments are then added one by one.
    void prepare(HostFunction& function, bool is_release, Batch* batch = nullptr) {
        function_ = &function;
        batch_ = batch;
        is_release_ = is_release;
        is_done_ = has_raised_ = false;
    }
    void add_argument(Term argument) { arguments_.push_back(std::move(argument)); }
    /// For a call that will outlast the native that began it.
    void hold(vm::Term box) { box_ = TermAccess::copy(box); }

    /// Runs until the end, which gives the outcome, or until a call back, which gives {call, Call}.
    vm::Term advance(vm::Heap& heap) {
        switch_in([&] { fiber_->resume(); });
        batch_ = nullptr;
        if (!is_done_) return heap.make_tuple("call"_atom, heap.copy(call_));
        const vm::Term given = TermAccess::borrow(exchanged_);
        if (given == vm::atom::ok && !box_) return arguments_.clear(), given;
        const vm::Term result = heap.copy(given);
        arguments_.clear();
        exchanged_ = {};
        box_.reset();
        return has_raised_ ? result : heap.make_tuple(vm::atom::ok, result);
    }
    vm::Runtime& runtime() const { return runtime_; }
    bool is_done() const { return is_done_; }
    void give(Term outcome) { exchanged_ = std::move(outcome); }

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
            if (is_release_) {
                std::exchange(function_->call, nullptr);
                exchanged_ = Term::atom("ok");
            } else {
                do {
                    exchanged_ = function_->call(arguments_);
                } while (batch_ && TermAccess::borrow(exchanged_) == vm::atom::ok &&
                         batch_->take(arguments_[0]));
            }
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
    HostFunction* function_ = nullptr;
    Batch* batch_ = nullptr;  // until the first call back
    std::optional<Term> box_;
    std::vector<Term> arguments_;
    Term exchanged_;
    vm::Term call_ = vm::Term::none();
    HandledExceptions exceptions_;
    bool is_release_ = false;
    bool is_done_ = false;
    bool is_cancelled_ = false;
    bool has_raised_ = false;
    std::optional<vm::Fiber> fiber_;
};

/// std::exit destroys its thread's variables before any static object, so this is the first to hear of it.
struct ExitWatch {
    ~ExitWatch() {
        const Invocation* const caller = std::exchange(Invocation::current(), nullptr);
        if (!caller) return;
        has_called_exit = true;
        caller->runtime().dispatcher->request_stop();
    }
};

/// What a runtime has to do with the host.
struct Host final : vm::Service {
    explicit Host(vm::Runtime& runtime) : idle(std::max(1U, runtime.options().schedulers) + 1) {}

    /// Starting a fiber costs more than most calls, so each scheduler keeps its last one.
    struct alignas(64) Idle {
        std::unique_ptr<Invocation> invocation;
    };
    std::unique_ptr<Invocation>& spare() { return idle[vm::SchedulerPool::current_id()].invocation; }
    std::unique_ptr<Invocation> take(vm::Runtime& runtime) {
        std::unique_ptr<Invocation> invocation = std::move(spare());
        return invocation ? std::move(invocation) : std::make_unique<Invocation>(runtime);
    }

    Node* node = nullptr;
    std::vector<Idle> idle;
};

Term from(vm::Process& self, vm::Term term) {
    return TermAccess::copy(term, self.runtime().service<Host>().node);
}

/// What a process has to do with the host.
struct HostTies final : vm::Attachment {
    ~HostTies() override { unwind(); }
    void on_exit(vm::Process& self, vm::Term reason) override {
        unwind();
        if (pending) pending->finish(exception_outcome("exit", from(self, reason)));
    }
    void unwind() {
        while (!waiting.empty()) waiting.pop_back();
    }

    std::shared_ptr<PendingCall> pending;
    std::vector<std::unique_ptr<Invocation>> waiting;  // innermost last
};

/// `box` is the function's term, when a call begins.
vm::Term advance(vm::Process& self, std::unique_ptr<Invocation> invocation, vm::Term box = vm::Term::none()) {
    thread_local const ExitWatch exit_watch;
    self.consume(reductions_per_call);
    const vm::Term step = invocation->advance(self.heap());
    if (invocation->is_done()) {
        self.runtime().service<Host>().spare() = std::move(invocation);
    } else {
        if (!box.is_none()) invocation->hold(box);
        self.attachment<HostTies>().waiting.push_back(std::move(invocation));
    }
    return step;
}

/// With `release` for arguments, it destroys what the function has captured, whose destructors may call back.
vm::Result enter(vm::Process& self, vm::Term box, vm::Term arguments) {
    HostFunction* const function = TermAccess::function_in(box);
    const bool is_release = arguments == "release"_atom;
    const std::optional<size_t> count = is_release ? std::nullopt : vm::list_length(arguments);
    if (!function) return vm::badarg();
    if (!is_release && (!count || (function->arity != count && function->arity != HostFunction::any_arity)))
        return vm::badarg();

    Host& host = self.runtime().service<Host>();
    std::unique_ptr<Invocation> invocation = host.take(self.runtime());
    invocation->prepare(*function, is_release);
    if (count)
        for (const vm::Term term : vm::List(arguments))
            invocation->add_argument(TermAccess::copy(term, host.node));
    return advance(self, std::move(invocation), box);
}

/// Gives `ok` if each call of the batch did, and else {Message, Step} for the last one.
vm::Result enter_batch(vm::Process& self, vm::Term box, vm::Term message) {
    HostFunction* const function = TermAccess::function_in(box);
    if (!function || function->arity != HostFunction::any_arity) return vm::badarg();
    Host& host = self.runtime().service<Host>();
    Batch batch(self, host.node);
    std::unique_ptr<Invocation> invocation = host.take(self.runtime());
    invocation->prepare(*function, /*is_release=*/false, &batch);
    invocation->add_argument(TermAccess::copy(message, host.node));
    const vm::Term step = advance(self, std::move(invocation), box);
    if (step == vm::atom::ok) return step;
    const std::optional<Term>& latest = batch.latest();
    return self.heap().make_tuple(latest ? self.heap().copy(TermAccess::borrow(*latest)) : message, step);
}

vm::Result resume(vm::Process& self, vm::Tuple outcome) {
    auto& waiting = self.attachment<HostTies>().waiting;
    if (waiting.empty()) return vm::badarg();
    std::unique_ptr<Invocation> invocation = std::move(waiting.back());
    waiting.pop_back();
    invocation->give(from(self, outcome));
    return advance(self, std::move(invocation));
}

vm::Term finish(vm::Process& self, vm::Tuple outcome) {
    if (const auto pending = std::exchange(self.attachment<HostTies>().pending, nullptr))
        pending->finish(from(self, outcome));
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
    if (!invocation || &invocation->runtime() != &runtime) return std::nullopt;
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

bool is_exiting() { return has_called_exit; }

void set_node(vm::Runtime& runtime, Node& node) { runtime.service<Host>().node = &node; }

void register_host_natives(vm::NativeTable& table) {
    table.add<enter>("purlin_host", "enter");
    table.add<enter_batch>("purlin_host", "enter_batch");
    table.add<resume>("purlin_host", "resume");
    table.add<finish>("purlin_host", "finish");
}

}  // namespace purlin::embed
