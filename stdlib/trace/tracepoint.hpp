#pragma once

#include "vm/code/code_table.hpp"
#include "vm/match/match_spec.hpp"
#include "vm/native.hpp"

namespace purlin::stdlib {

struct TracePattern {
    vm::OwnedTerm source;
    std::optional<vm::MatchSpec> specification;  // none matches every call
};

/// Stands before a function, and reports its calls. A local one replaces it for all callers; a global one
/// only in its Export. Before a built-in function the two are the same.
struct Tracepoint {
    struct Settings {
        std::shared_ptr<const TracePattern> pattern;
        bool is_local = false;
        std::optional<int64_t> calls;
        bool is_counting = false;
    };

    /// `stubbed` is the built-in function that `function` stands for, if any.
    Tracepoint(vm::Runtime& runtime, vm::Function& function, vm::Native* stubbed);

    Settings settings() {
        const vm::SpinGuard guard(lock);
        return guarded;
    }
    /// The `on_call` of a built-in function while it is traced.
    static vm::Result enter(vm::Process& self, const vm::Term* arguments);

    vm::Native native;
    vm::FunctionBody body;
    vm::Native builtin;  // a copy that is not traced, which takes the place of `body`
    vm::SpinLock lock;
    Settings guarded;
};

}  // namespace purlin::stdlib
