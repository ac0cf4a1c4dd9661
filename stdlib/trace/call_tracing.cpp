#include "stdlib/trace/call_tracing.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "stdlib/otp/preloaded.hpp"
#include "stdlib/trace/tracepoint.hpp"
#include "vm/loader/module_files.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// A built-in function outlasts the stubs that stand for it in each version of its module.
const Callee* subject_of(const Callee* function, const Callee* builtin) {
    return builtin ? builtin : function;
}

/// Running code may be at a tracepoint at any time, so each lives as long as its function does.
struct Tracepoints final : Service {
    explicit Tracepoints(Runtime& /*runtime*/) {}

    /// It keeps its module alive.
    std::shared_ptr<Tracepoint> find(const Callee* subject) const {
        const auto found = by_function.find(subject);
        return found == by_function.end() ? nullptr : found->second.lock();
    }
    std::shared_ptr<Tracepoint> add(Runtime& runtime, Function& function, Native* builtin) {
        if (by_function.size() >= prune_at) {
            std::erase_if(by_function, [](const auto& entry) { return entry.second.expired(); });
            prune_at = 2 * by_function.size() + 1;
        }
        auto point = std::make_shared<Tracepoint>(runtime, function, builtin);
        (builtin ? of_builtins : function.module->tracepoints).push_back(point);
        if (!builtin) point = {function.module->shared_from_this(), point.get()};
        by_function[subject_of(&function, builtin)] = point;
        return point;
    }

    std::mutex mutex;
    std::map<const Callee*, std::weak_ptr<Tracepoint>> by_function;
    std::vector<std::shared_ptr<void>> of_builtins;
    size_t prune_at = 0;
};

Native* builtin_for(Runtime& runtime, const Function& stub) {
    return runtime.code().exports.find_native(stub.mfa.module, stub.mfa.name, stub.mfa.arity);
}

void update(Runtime& runtime, const SessionPtr& session, Function& function,
            FunctionRef<void(FunctionTracing&)> edit) {
    Native* builtin = builtin_for(runtime, function);
    auto& all = runtime.service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    std::shared_ptr<Tracepoint> point = all.find(subject_of(&function, builtin));
    FunctionTracing tracing = point ? point->tracing_in(*session) : FunctionTracing();
    const bool was_empty = tracing.is_empty();
    edit(tracing);
    if (!session->is_alive() || (was_empty && tracing.is_empty())) return;
    if (!point) point = all.add(runtime, function, builtin);
    point->set(runtime, session, std::move(tracing));
}

void visit_functions(Runtime& runtime, Term name, bool only_exported, FunctionRef<void(Function&)> visit) {
    const Module* module = runtime.code().modules.versions(name).current;
    if (!module) return;
    if (only_exported)
        for (Function* function : module->exports) visit(*function);
    else
        for (Function& function : module->functions()) visit(function);
}

/// Which functions are meant, and whether their calls come to be intercepted.
struct Scope {
    Term functions;
    bool only_exported;
    bool intercepts;
};

Result update_all(Runtime& runtime, const SessionPtr& session, Scope scope,
                  FunctionRef<void(FunctionTracing&)> edit) {
    const Term functions = scope.functions;
    if (!functions.is_tuple(3)) return badarg();
    const Tuple wanted(functions);
    const Term any = "_"_atom;
    if (!wanted[0].is_atom() || !wanted[1].is_atom() || (wanted[0] == any && wanted[1] != any) ||
        (wanted[2] != any && (wanted[1] == any || !wanted[2].is_small())))
        return badarg();
    for (const std::string_view name : deferred_modules)  // which count as loaded
        if (scope.intercepts && (wanted[0] == any || wanted[0] == intern(name)))
            load_deferred_module(runtime, intern(name));
    std::set<const Function*> matched;
    bool has_builtin = false;  // which any code may hold inline
    const auto visit = [&](Function& function) {
        if ((wanted[1] != any && wanted[1] != function.mfa.name) ||
            (wanted[2] != any && wanted[2] != Term::small(function.mfa.arity)))
            return;
        update(runtime, session, function, edit);
        matched.insert(&function);
        has_builtin |= builtin_for(runtime, function) != nullptr;
    };
    for (const Term name : wanted[0] == any ? runtime.code().modules.names() : std::vector{wanted[0]})
        visit_functions(runtime, name, scope.only_exported, visit);
    if (!matched.empty() && scope.intercepts)
        runtime.service<Tiering>().discard_optimised_code(
            [&](const Function* function) { return has_builtin || matched.contains(function); });
    return Term::small(matched.size());
}

/// Breakpoints belong to a session that no program can name.
struct Debugging final : Service {
    explicit Debugging(Runtime& runtime)
        : session(std::make_shared<Session>(runtime, "debugger"_atom, Term::none(), Term::none())) {}

    SessionPtr session;
};

}  // namespace

Result trace_functions(Runtime& runtime, const SessionPtr& session, Term functions,
                       const PatternChange& change) {
    return update_all(runtime, session, {functions, change.is_global(), change.pattern != nullptr},
                      [&](FunctionTracing& tracing) { change.apply(tracing); });
}

Result set_breakpoints(Process& self, Term functions, bool enable) {
    return update_all(self.runtime(), self.runtime().service<Debugging>().session, {functions, false, enable},
                      [&](FunctionTracing& tracing) { tracing.breaks = enable; });
}

void trace_new_module(Runtime& runtime, Term name) {
    for (const SessionPtr& session : runtime.service<Sessions>().all()) {
        const FunctionTracing model = session->settings().new_code;
        if (model.is_empty()) continue;
        visit_functions(runtime, name, model.is_global(), [&](Function& function) {
            update(runtime, session, function,
                   [&](FunctionTracing& tracing) { tracing = model.with_new_meters(); });
        });
    }
}

void untrace_functions(Runtime& runtime, const SessionPtr& session) {
    auto& all = runtime.service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    for (const auto& [function, weak] : all.by_function) {
        const std::shared_ptr<Tracepoint> point = weak.lock();
        if (point && !point->tracing_in(*session).is_empty()) point->set(runtime, session, {});
    }
}

std::optional<FunctionTracing> tracing_of(Runtime& runtime, const Session& session, const Mfa& mfa) {
    const Module* module = runtime.code().modules.versions(mfa.module).current;
    const Function* function = module ? module->find_function(mfa.name, mfa.arity) : nullptr;
    if (!function) return std::nullopt;
    auto& all = runtime.service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    const auto point = all.find(subject_of(function, builtin_for(runtime, *function)));
    return point ? point->tracing_in(session) : FunctionTracing();
}

}  // namespace purlin::stdlib
