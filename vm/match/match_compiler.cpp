#include <algorithm>
#include <charconv>
#include <map>

#include "vm/code/code_table.hpp"
#include "vm/match/match_spec.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/list.hpp"
#include "vm/term/map.hpp"
#include "vm/term/print.hpp"

namespace purlin::vm {
namespace {

constexpr std::string_view guard_functions[] = {
    "=:=",          "=/=",     "+",          "-",         "*",         "/",         "div",
    "rem",          "band",    "bor",        "bxor",      "bnot",      "bsl",       "bsr",
    "not",          "abs",     "element",    "float",     "hd",        "tl",        "node",
    "round",        "trunc",   "self",       "size",      "bit_size",  "byte_size", "binary_part",
    "map_size",     "map_get", "is_map_key", "is_atom",   "is_binary", "is_float",  "is_function",
    "is_integer",   "is_list", "is_map",     "is_number", "is_pid",    "is_port",   "is_record",
    "is_reference", "is_tuple"};

constexpr std::string_view later_guard_functions[] = {"ceil",       "floor",        "min",       "max",
                                                      "tuple_size", "is_bitstring", "is_boolean"};

struct TraceFunction {
    std::string_view name;
    uint8_t least_arity;
    uint8_t most_arity;
    bool allowed_in_guard = false;
};
constexpr TraceFunction trace_functions[] = {{"is_seq_trace", 0, 0, true},
                                             {"get_tcw", 0, 0, true},
                                             {"set_tcw", 1, 1},
                                             {"set_seq_token", 2, 2},
                                             {"get_seq_token", 0, 0},
                                             {"message", 1, 1},
                                             {"return_trace", 0, 0},
                                             {"exception_trace", 0, 0},
                                             {"process_dump", 0, 0},
                                             {"enable_trace", 1, 2},
                                             {"disable_trace", 1, 2},
                                             {"trace", 2, 3},
                                             {"display", 1, 1},
                                             {"caller", 0, 0},
                                             {"caller_line", 0, 0},
                                             {"silent", 1, 1}};

/// N of '$N'.
std::optional<uint32_t> variable_number(Term term) {
    if (!term.is_atom() || atom_entries[term.payload()].prefix >> 56 != '$') return std::nullopt;
    const std::string_view text = atom_text(term);
    if (text.size() < 2 || (text[1] == '0' && text.size() > 2)) return std::nullopt;
    uint32_t number = 0;
    const auto [end, error] = std::from_chars(text.begin() + 1, text.end(), number);
    return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

}  // namespace

bool MatchSpec::is_variable(Term term) { return term == "_"_atom || variable_number(term); }

/// Each method that returns bool has set `error` when it gives false.
class MatchCompiler {
public:
    MatchCompiler(Runtime& runtime, MatchSpec::Dialect dialect)
        : runtime_(runtime), is_trace_(dialect == MatchSpec::Dialect::trace) {
        constexpr size_t usual_size = 16;
        spec.tests_.reserve(usual_size);
        spec.steps_.reserve(usual_size);
    }

    bool add_clause(Term clause) {
        if (!clause.is_tuple(3)) return fail("Match program part is not a tuple of arity 3.");
        const Tuple parts(clause);
        variables_.clear();
        next_slot_ = first_free_slot;
        if (!add_head(parts[0])) return false;
        if (!list_length(parts[1])) return fail("Guard expression is not a proper list.");
        if (!list_length(parts[2])) return fail("Body expression is not a proper list.");
        if (parts[2].is_nil() && !is_trace_) return fail("Body clause does not return anything.");

        in_guard_ = true;
        for (const Term guard : List(parts[1])) {
            if (!add_expression(guard)) return false;
            spec.steps_.push_back({Op::require_true});
        }
        const uint32_t guard_end = step_count();
        in_guard_ = false;
        for (const Term expression : List(parts[2])) {
            if (step_count() != guard_end) spec.steps_.push_back({Op::discard});
            if (!add_expression(expression)) return false;
        }
        spec.clauses_.push_back({static_cast<uint32_t>(spec.tests_.size()), guard_end, step_count()});
        spec.slot_count_ = std::max(spec.slot_count_, next_slot_);
        return true;
    }

    MatchSpec spec;
    std::string error;

private:
    using Test = MatchSpec::Test;
    using Step = MatchSpec::Step;
    using Op = Step::Op;

    static constexpr uint32_t scratch_slot = 1, first_free_slot = 2;

    /// A pattern that has yet to become a Test.
    struct Part {
        size_t parent = 0;
        size_t offset = 0;
        Term key;
        Term pattern;
    };

    /// What is left to do for an expression: translate a part, emit a step, or place a label.
    struct Task {
        enum class Kind : uint8_t { translate, emit, label } kind;
        Step step;
    };

    bool fail(std::string message) {
        error = std::move(message);
        return false;
    }
    uint32_t step_count() const { return static_cast<uint32_t>(spec.steps_.size()); }

    bool add_head(Term head) {
        SmallVector<Part> pending;
        if (is_trace_ && head.is_tuple())
            spread_arguments(Tuple(head), pending);
        else
            add_part(pending, {.key = Term::none(), .pattern = head});
        while (!pending.empty()) {
            const Part part = pending.pop_back();
            if (!part.key.is_none() && MatchSpec::is_variable(part.key))
                return fail("Variable found in map key.");
            Test& test = spec.tests_.emplace_back();
            test.parent = static_cast<uint32_t>(part.parent);
            test.offset = static_cast<uint32_t>(part.offset);
            test.key = part.key;
            test.operand = part.pattern;
            classify(test, pending);
        }
        return true;
    }

    [[gnu::always_inline]] static void add_part(SmallVector<Part>& pending, Part part) {
        if (part.pattern != "_"_atom || !part.key.is_none()) pending.push_back(part);
    }

    /// A tuple as a tracing head stands for the list of its elements.
    void spread_arguments(Tuple arguments, SmallVector<Part>& pending) {
        Test next{Test::Op::cons, 0, 0, 0, Term::none(), Term::nil()};
        for (const Term argument : arguments) {
            next.slot = next_slot_++;
            spec.tests_.push_back(next);
            add_part(pending, {next.slot, 0, Term::none(), argument});
            next.parent = next.slot;
            next.offset = 1;
        }
        add_part(pending, {next.parent, next.offset, Term::none(), Term::nil()});
    }

    void classify(Test& test, SmallVector<Part>& pending) {
        const Term pattern = test.operand;
        const auto become = [&](Test::Op op, bool keeps_term) {
            test.op = op;
            test.slot = keeps_term ? next_slot_++ : scratch_slot;
        };
        const auto add_child = [&](size_t offset, Term key, Term child) {
            add_part(pending, {test.slot, offset, key, child});
        };
        if (const auto number = variable_number(pattern)) {
            const auto [variable, is_new] = variables_.emplace(*number, next_slot_);
            become(is_new ? Test::Op::bind : Test::Op::same_as_slot, is_new);
            test.operand = Term::small(variable->second);
        } else if (pattern.is_tuple()) {
            become(Test::Op::tuple, true);
            for (size_t i = Tuple(pattern).size(); i > 0; --i)
                add_child(i, Term::none(), Tuple(pattern)[i - 1]);
        } else if (pattern.is_cons()) {
            become(Test::Op::cons, true);
            add_child(1, Term::none(), pattern.tail());
            add_child(0, Term::none(), pattern.head());
        } else if (pattern.is_map()) {
            become(Test::Op::map, true);
            Map(pattern).for_each([&](Term key, Term value) { add_child(0, key, value); });
        } else {
            become(pattern == "_"_atom ? Test::Op::bind : Test::Op::constant, false);
        }
    }

    bool add_expression(Term expression) {
        translate_later(expression);
        while (!tasks_.empty()) {
            const Task task = tasks_.pop_back();
            if (task.kind == Task::Kind::emit) {
                spec.steps_.push_back(task.step);
            } else if (task.kind == Task::Kind::label) {
                spec.labels_[task.step.count] = step_count();
            } else {
                // A translation lists its tasks in their natural order, and the stack wants the reverse.
                const size_t first = tasks_.size();
                if (!translate(task.step.operand)) return false;
                std::reverse(tasks_.begin() + first, tasks_.end());
            }
        }
        return true;
    }

    void translate_later(Term expression) {
        tasks_.push_back({Task::Kind::translate, {.operand = expression}});
    }
    bool emit(Step step) {
        tasks_.push_back({Task::Kind::emit, step});
        return true;
    }
    bool combine(std::span<const Term> operands, Step step) {
        for (const Term operand : operands) translate_later(operand);
        step.count = static_cast<uint32_t>(operands.size());
        return emit(step);
    }

    bool translate(Term expression) {
        if (expression == "$_"_atom) return emit({Op::subject});
        if (expression == "$$"_atom) return list_variables();
        if (const auto number = variable_number(expression)) {
            const auto variable = variables_.find(*number);
            if (variable == variables_.end())
                return fail("Variable $" + std::to_string(*number) + " is unbound.");
            return emit({Op::slot, variable->second});
        }
        if (expression.is_cons()) return combine({expression.cell(), 2}, {Op::cons});
        if (expression.is_tuple()) return translate_tuple(Tuple(expression));
        if (!expression.is_map()) return emit({.op = Op::constant, .operand = expression});
        Map(expression).for_each([&](Term key, Term value) {
            translate_later(key);
            translate_later(value);
        });
        return emit({Op::map, static_cast<uint32_t>(2 * Map(expression).size())});
    }

    bool list_variables() {
        for (const auto& [number, slot] : variables_) emit({Op::slot, slot});
        emit({.op = Op::constant, .operand = Term::nil()});
        for (size_t i = 0; i < variables_.size(); ++i) emit({Op::cons, 2});
        return true;
    }

    bool translate_tuple(Tuple form) {
        if (form.size() == 1 && form[0].is_tuple()) return combine(Tuple(form[0]).elements(), {Op::tuple});
        if (form.size() == 0 || !form[0].is_atom())
            return fail(to_string(form) + " is neither a function call, nor a tuple construction.");
        const Term name = form[0];
        const std::span<const Term> operands = form.elements().subspan(1);
        const size_t arity = operands.size();
        if (name == "const"_atom && arity == 1) return emit({.op = Op::constant, .operand = operands[0]});
        if (name == "length"_atom && arity == 1) return combine(operands, {Op::length});
        if (name == "xor"_atom && arity == 2) return combine(operands, {Op::parity});
        if (name == "and"_atom && arity > 0) return combine(operands, {Op::all});
        if (name == "or"_atom && arity > 0) return combine(operands, {Op::any});
        if ((name == "andalso"_atom || name == "andthen"_atom) && arity > 0)
            return short_circuit(Op::and_also, operands);
        if (name == "orelse"_atom && arity > 0) return short_circuit(Op::or_else, operands);
        return translate_call(name, operands);
    }

    bool short_circuit(Op op, std::span<const Term> operands) {
        const auto label = static_cast<uint32_t>(spec.labels_.size());
        spec.labels_.push_back(0);
        for (const Term operand : operands.first(operands.size() - 1)) {
            translate_later(operand);
            emit({op, label});
        }
        translate_later(operands.back());
        tasks_.push_back({Task::Kind::label, {.count = label}});
        return true;
    }

    bool translate_call(Term name, std::span<const Term> operands) {
        const std::string_view text = atom_text(name);
        const auto arity = static_cast<uint32_t>(operands.size());
        // Each is at the index that is the sum of the outcomes which make it true.
        constexpr std::string_view comparisons[] = {"", "<", "==", "=<", ">", "/=", ">="};
        if (const auto* found = std::ranges::find(comparisons, text);
            arity == 2 && !text.empty() && found != std::end(comparisons))
            return combine(operands, {.op = Op::order, .operand = Term::small(found - comparisons)});
        if (name == "current_stacktrace"_atom && arity <= 1 && runtime_.has(Feature::more_match_functions))
            return translate_stacktrace(name, operands);
        if (is_guard_function(text, arity))
            if (const Native* native = runtime_.code().exports.find_native(atom::erlang, name, arity))
                return combine(operands, {.op = Op::native, .function = native->function});

        const auto* action = std::ranges::find(trace_functions, text, &TraceFunction::name);
        if (action == std::end(trace_functions) || arity < action->least_arity || arity > action->most_arity)
            return fail("Function " + to_string(name) + '/' + std::to_string(arity) + " does_not_exist.");
        return translate_action(name, operands, action->allowed_in_guard);
    }

    bool is_guard_function(std::string_view name, uint32_t arity) const {
        if (name == "is_record") return arity == 3;
        if (std::ranges::count(later_guard_functions, name) != 0 || (name == "is_function" && arity == 2))
            return runtime_.has(Feature::more_match_functions);
        return std::ranges::count(guard_functions, name) != 0;
    }

    bool translate_stacktrace(Term name, std::span<const Term> depth) {
        const std::string form = "Special form 'current_stacktrace' called with ";
        if (!depth.empty() && !depth[0].is_small()) return fail(form + "non small argument.");
        if (!depth.empty() && depth[0].small_value() < 0) return fail(form + "negative integer argument.");
        return translate_action(name, depth, false);
    }

    bool translate_action(Term name, std::span<const Term> operands, bool allowed_in_guard) {
        const std::string form = "Special form '" + std::string(atom_text(name));
        if (!is_trace_) return fail(form + "' used in wrong dialect.");
        if (in_guard_ && !allowed_in_guard) return fail(form + "' called in guard context.");
        return combine(operands, {.op = Op::action, .operand = name});
    }

    Runtime& runtime_;
    bool is_trace_;
    bool in_guard_ = false;
    uint32_t next_slot_ = first_free_slot;
    std::map<uint32_t, uint32_t> variables_;  // each one's slot
    SmallVector<Task> tasks_;
};

std::expected<MatchSpec, std::string> MatchSpec::compile(Runtime& runtime, Term source, Dialect dialect) {
    if (!source.is_list()) return std::unexpected("Match programs are not in a list.");
    if (!list_length(source)) return std::unexpected("Match programs are not in a proper list.");
    MatchCompiler compiler(runtime, dialect);
    for (const Term clause : List(source))
        if (!compiler.add_clause(clause)) return std::unexpected(std::move(compiler.error));
    return std::move(compiler.spec);
}

}  // namespace purlin::vm
