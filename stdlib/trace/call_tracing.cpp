#include "stdlib/trace/call_tracing.hpp"

#include <algorithm>
#include <map>

#include "stdlib/system/system_natives.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/match/match_spec.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/semantics/exceptions.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

struct Pattern {
    OwnedTerm source;
    std::optional<MatchSpec> specification;  // none matches every call
};

/// Stands before a function. A local one replaces it for all callers; a global one only in its Export.
struct Tracepoint {
    struct Settings {
        std::shared_ptr<const Pattern> pattern;
        bool is_local = false;
        std::optional<int64_t> calls;
        bool is_counting = false;
    };
    Settings settings() {
        const SpinGuard guard(lock);
        return guarded;
    }

    Native native;
    FunctionBody body;
    SpinLock lock;
    Settings guarded;
};

/// Running code may be at a tracepoint at any time, so none is ever freed.
struct Tracepoints final : Service {
    explicit Tracepoints(Runtime& /*runtime*/) {}
    std::mutex mutex;
    std::map<const Function*, Tracepoint> by_function;
};

/// What a match specification asks for.
class Actions final : public TraceActions {
public:
    explicit Actions(Process& self) : self_(self) {}

    Term perform(Term name, std::span<const Term> arguments) override {
        std::atomic<uint32_t>& word = self_.runtime().service<SystemSettings>().trace_control_word;
        if (name == "message"_atom)
            message = arguments[0];
        else if (name == "return_trace"_atom)
            traces_return = true;
        else if (name == "exception_trace"_atom)
            traces_return = traces_exception = true;
        else if (name == "caller"_atom)
            return caller();
        else if (name == "is_seq_trace"_atom)
            return Term::boolean(has_token(self_));
        else if (name == "get_seq_token"_atom)
            return copy_token(self_.heap(), self_);
        else if (name == "set_seq_token"_atom && arguments[0].is_atom())
            return set_token_part(self_, Atom(arguments[0]), arguments[1]).status == Status::ok
                       ? atom::true_
                       : Term::none();
        else if (name == "get_tcw"_atom)
            return Term::small(word.load());
        else if (name == "set_tcw"_atom && arguments[0].is_small())
            return Term::small(word.exchange(static_cast<uint32_t>(arguments[0].small_value())));
        else if (name == "silent"_atom)
            return switch_flags(self_.heap().make_list({name}), arguments[0] == atom::true_);
        else if (arguments.size() == 1 && (name == "enable_trace"_atom || name == "disable_trace"_atom))
            return switch_flags(self_.heap().make_list(arguments), name == "enable_trace"_atom);
        else
            return Term::none();
        return atom::true_;
    }

    Term message = atom::true_;
    bool traces_return = false;
    bool traces_exception = false;

private:
    Term caller() const {
        for (const Term word : self_.stack.words()) {
            if (!is_return_address(word) || return_target(word)->type != Code::Type::instruction) continue;
            const Mfa mfa = function_at(*return_target(word));
            return self_.heap().make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
        }
        return atom::undefined;
    }
    Term switch_flags(Term flags, bool enable) const {
        const std::optional<TraceSettings> change = TraceSettings::parse(flags, enable);
        return change && ProcessTracer::change(self_, *change, enable) ? atom::true_ : Term::none();
    }

    Process& self_;
};

/// A return address of this native lies on a frame of {{M, F, A}, TracesExceptions}.
Result report_return(Process& self, const Term* value) {
    trace(self, "return_from"_atom, {Tuple(*self.stack.top++)[0], value[0]});
    return value[0];
}

void push_return_trace(Process& self, Term function, bool traces_exception) {
    static Native hook;
    [[maybe_unused]] static const bool is_set_up =
        (set_up_native(hook, {.arity = 1}), hook.function = report_return, true);
    self.stack.reserve(2);
    self.stack.push(self.heap().make_tuple(function, Term::boolean(traces_exception)));
    self.stack.push(make_return_address(&hook));
}

void report_call(Process& self, const Mfa& mfa, const Pattern& pattern, bool shows_arity) {
    Heap& heap = self.heap();
    const Term arguments = heap.make_list({self.x, mfa.arity});
    Actions actions(self);
    if (pattern.specification && pattern.specification->run(self, arguments, &actions).is_none()) return;
    const Term by_arity = heap.make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
    const Term call = shows_arity ? by_arity : heap.make_tuple(mfa.module, mfa.name, arguments);
    if (actions.message == atom::true_)
        trace(self, "call"_atom, {call});
    else if (actions.message != atom::false_)
        trace(self, "call"_atom, {call, actions.message});
    if (actions.traces_return) push_return_trace(self, by_arity, actions.traces_exception);
}

Result pass_tracepoint(Process& self, const Term* /*arguments*/) {
    Tracepoint& point = *static_cast<Tracepoint*>(running_native(self).data);
    std::shared_ptr<const Pattern> pattern;
    {
        const SpinGuard guard(point.lock);
        pattern = point.guarded.pattern;
        if (point.guarded.is_counting) point.guarded.calls = point.guarded.calls.value_or(0) + 1;
    }
    return guard_memory([&] {
        const ProcessTracer* tracer = ProcessTracer::of(self);
        if (pattern && tracer && (tracer->settings.flags & trace_flag::call) != 0)
            report_call(self, point.body.mfa, *pattern, (tracer->settings.flags & trace_flag::arity) != 0);
        return tail_call_to(point.body);
    });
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
    std::shared_ptr<const Pattern> pattern;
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
        std::make_shared<Pattern>(OwnedTerm(specification == atom::true_ ? Term::nil() : specification));
    change.pattern = pattern;
    if (pattern->source.get().is_nil()) return change;
    auto compiled = MatchSpec::compile(runtime, pattern->source.get(), MatchSpec::Dialect::trace);
    if (!compiled) return std::nullopt;
    pattern->specification = std::move(*compiled);
    return change;
}

void update(Runtime& runtime, Function& function, const Change& change) {
    auto& all = runtime.service<Tracepoints>();
    const std::scoped_lock lock(all.mutex);
    if (change.specification == atom::false_ && !all.by_function.contains(&function)) return;
    const auto [found, is_new] = all.by_function.try_emplace(&function);
    Tracepoint& point = found->second;
    if (is_new) {
        set_up_native(point.native, function.mfa);
        point.native.function = pass_tracepoint;
        point.native.data = &point;
        point.body.mfa = function.mfa;
        point.body.entry = runtime.code().body_of(function).entry;
        point.body.set_handler(entry_points.function_body);
    }
    {
        const SpinGuard guard(point.lock);
        change.apply(point.guarded);
    }
    const Tracepoint::Settings now = point.settings();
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
        if (function.replacement && !function.is_traced) return;
        update(runtime, function, *change);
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
    const auto found = all.by_function.find(function);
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
