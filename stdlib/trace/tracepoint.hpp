#pragma once

#include "stdlib/trace/session.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// Stands before a function, and reports its calls: in its Export for the sessions that trace it globally,
/// and in place of the function itself for the others. Before a built-in function or a NIF the two are the
/// same.
class Tracepoint {
public:
    struct Watch {
        SessionPtr session;
        FunctionTracing tracing;
    };
    using Watches = std::vector<Watch>;

    /// `builtin` is the built-in function that `function` stands for, if any.
    Tracepoint(vm::Runtime& runtime, vm::Function& function, vm::Native* builtin);

    std::shared_ptr<const Watches> watches() const {
        const vm::SpinGuard guard(lock_);
        return watches_;
    }
    FunctionTracing tracing_in(const Session& session) const;
    /// Routes calls to suit. One thread at a time.
    void set(vm::Runtime& runtime, const SessionPtr& session, FunctionTracing tracing);

private:
    static vm::Result enter_builtin(vm::Process& self, const vm::Term* arguments);
    static vm::Result pass(vm::Process& self, const vm::Term* arguments);
    /// What runs when the function is not traced.
    const vm::Callee& original() const;
    /// The NIF that has replaced the function, if any.
    const vm::Native* nif() const;
    void route(vm::Runtime& runtime, const Watches& watches);

    vm::Function& function_;
    vm::Native* builtin_;
    std::atomic<const vm::Native*> displaced_nif_ = nullptr;
    vm::Native local_entry_;
    vm::Native global_entry_;
    vm::FunctionBody body_;
    vm::Native untraced_builtin_;  // a copy, which takes the place of `body_`
    mutable vm::SpinLock lock_;
    std::shared_ptr<const Watches> watches_ = std::make_shared<Watches>();
};

}  // namespace purlin::stdlib
