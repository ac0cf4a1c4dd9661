#include "stdlib/trace/call_tracing.hpp"

#include <algorithm>
#include <map>

#include "stdlib/trace/tracepoint.hpp"
#include "vm/runtime.hpp"
#include "vm/term/map.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// Running code may be at a tracepoint at any time, so none is ever freed.
struct Tracepoints final : Service {
    explicit Tracepoints(Runtime& /*runtime*/) {}
    std::mutex mutex;
    std::map<const Callee*, Tracepoint> by_function;
};

Native* builtin_for(Runtime& runtime, const Function& stub) {
    return runtime.code().find_native(stub.mfa.module, stub.mfa.name, stub.mfa.arity);
}

/// A built-in function outlasts the stubs that stand for it in each version of its module.
const Callee* subject_of(const Callee* function, const Callee* builtin) {
    return builtin ? builtin : function;
}

struct Change {
    void apply(Tracepoint::Settings& settings) const {
        if (counts) {
            settings.is_counting =
                specification == atom::true_ || (specification == "restart"_atom && settings.calls);
            if (settings.is_counting) settings.calls = 0;
            if (specification == atom::false_) settings.calls.reset();
        }
        if (traces && (pattern || settings.is_local == is_local)) {
            settings.pattern = pattern;
            settings.is_local = is_local;
        }
    }

    Term specification;
    std::shared_ptr<const TracePattern> pattern;
    bool is_local = false;
    bool traces = true;
    bool counts = false;
};

std::optional<Change> parse_change(Runtime& runtime, Term specification, List flags) {
    Change change{.specification = specification};
    for (const Term flag : flags) {
        if (flag == "local"_atom)
            change.is_local = true;
        else if (flag == "call_count"_atom)
            change.counts = true;
        else if (flag != "global"_atom && specification != atom::false_)
            return std::nullopt;
    }
    change.traces = !change.counts || change.is_local;
    if (specification == atom::false_ ||
        (change.counts && (specification == "pause"_atom || specification == "restart"_atom)))
        return change;
    const auto pattern =
        std::make_shared<TracePattern>(OwnedTerm(specification == atom::true_ ? Term::nil() : specification));
    change.pattern = pattern;
    if (pattern->source.get().is_nil()) return change;
    auto compiled = MatchSpec::compile(runtime, pattern->source.get(), MatchSpec::Dialect::trace);
    if (!compiled) return std::nullopt;
    pattern->specification = std::move(*compiled);
    return change;
}

void update(Runtime& runtime, Function& function, Native* builtin, const Change& change) {
    auto& all = runtime.service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    const Callee* subject = subject_of(&function, builtin);
    if (change.specification == atom::false_ && !all.by_function.contains(subject)) return;
    Tracepoint& point = all.by_function.try_emplace(subject, runtime, function, builtin).first->second;
    {
        const SpinGuard guard(point.lock);
        change.apply(point.guarded);
    }
    const Tracepoint::Settings now = point.settings();
    if (builtin) {
        builtin->on_call = now.is_counting || now.pattern ? Tracepoint::enter : builtin->function;
        return;
    }
    const bool is_local = now.is_counting || (now.pattern && now.is_local);
    runtime.tiering().intercept(function, is_local ? &point.native : nullptr);
    Export* link = runtime.code().find_export(function.mfa);
    if (!link || (link->target() != &function && link->target() != &point.native)) return;
    link->link.target = now.pattern && !is_local ? static_cast<Callee*>(&point.native) : &function;
}

}  // namespace

Result set_trace_pattern(Process& self, Term functions, Term specification, List flags) {
    Runtime& runtime = self.runtime();
    const std::optional<Change> change = parse_change(runtime, specification, flags);
    // Messages cannot be filtered, and code that is loaded later is not traced, so only those settings hold.
    if (functions == "send"_atom || functions == "receive"_atom)
        return specification == atom::true_ || specification.is_nil() ? Term::small(1) : badarg();
    if (functions == "on_load"_atom && specification == atom::false_) return Term::small(0);
    if (!change || !functions.is_tuple(3)) return badarg();
    const Tuple wanted(functions);
    const Term any = "_"_atom;
    if (!wanted[0].is_atom() || !wanted[1].is_atom() || (wanted[0] == any && wanted[1] != any) ||
        (wanted[2] != any && (wanted[1] == any || !wanted[2].is_small())))
        return badarg();
    size_t count = 0;
    const auto visit = [&](Function& function) {
        if ((wanted[1] != any && wanted[1] != function.mfa.name) ||
            (wanted[2] != any && wanted[2] != Term::small(function.mfa.arity)))
            return;
        Native* builtin = builtin_for(runtime, function);
        if (function.replacement && !function.is_traced && !builtin) return;  // a NIF
        update(runtime, function, builtin, *change);
        ++count;
    };
    for (const Term name : wanted[0] == any ? runtime.code().loaded_modules() : std::vector{wanted[0]}) {
        const Module* module = runtime.code().versions(name).current;
        if (!module) continue;
        if (change->is_local || change->counts)
            std::ranges::for_each(module->functions(), visit);
        else
            std::ranges::for_each(module->exports, [&](Function* function) { visit(*function); });
    }
    if (count != 0 && specification != atom::false_) runtime.tiering().discard_optimised_code();
    return Term::small(count);
}

Term describe_tracepoint(Process& self, const Mfa& mfa, Term item) {
    const Module* module = self.runtime().code().versions(mfa.module).current;
    const Function* function = module ? module->find_function(mfa.name, mfa.arity) : nullptr;
    auto& all = self.runtime().service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    const auto found = all.by_function.find(
        subject_of(function, function ? builtin_for(self.runtime(), *function) : nullptr));
    const Tracepoint::Settings settings =
        found == all.by_function.end() ? Tracepoint::Settings() : found->second.settings();
    Heap& heap = self.heap();
    const MapEntry facts[] = {
        {"traced"_atom, !settings.pattern   ? atom::false_
                        : settings.is_local ? "local"_atom
                                            : "global"_atom},
        {"match_spec"_atom, settings.pattern ? settings.pattern->source.copy_to(heap) : atom::false_},
        {"meta"_atom, atom::false_},
        {"meta_match_spec"_atom, atom::false_},
        {"call_time"_atom, atom::false_},
        {"call_count"_atom, settings.calls ? Term::small(*settings.calls) : atom::false_}};
    ListBuilder everything(heap);
    for (const auto& [name, value] : facts) {
        if (name == item) return function ? value : atom::undefined;
        everything.push_back(heap.make_tuple(name, value));
    }
    if (item != atom::all) return Term::none();
    return !function                            ? atom::undefined
           : settings.pattern || settings.calls ? everything.finish()
                                                : atom::false_;
}

}  // namespace purlin::stdlib
