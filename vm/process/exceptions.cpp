#include "vm/process/exceptions.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/code/module.hpp"
#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/text.hpp"

namespace purlin::vm {
namespace {

/// The elements of a raw trace. Addresses follow, and are aligned, so they pass for small integers.
enum RawField : uint8_t {
    kind_field,
    frames_field,
    arguments_field,
    location_field,
    forgotten_field,
    field_count
};

bool is_raw_trace(Term term) { return term.is_tuple() && Tuple(term).size() >= field_count; }

Term source_location(Heap& heap, const Instruction& instruction, Term rest) {
    const Function& function = instruction.function();
    const Body& body = *function.body();
    const SourceLocation location = function.module->locations[body.locations[body.index_of(&instruction)]];
    if (location.line == 0) return rest;
    const Term file = make_unicode_string(heap, function.module->files[location.file]);
    return heap.make_cons(heap.make_tuple("file"_atom, file),
                          heap.make_cons(heap.make_tuple("line"_atom, Term::small(location.line)), rest));
}

/// The OTP module that formats the errors of `module`'s built-in functions, or none.
Term error_formatter(Term module) {
    const auto is_among = [&](std::initializer_list<Term> names) {
        return std::find(names.begin(), names.end(), module) != names.end();
    };
    if (is_among(
            {atom::erlang, "erts_internal"_atom, "persistent_term"_atom, "atomics"_atom, "counters"_atom}))
        return "erl_erts_errors"_atom;
    if (is_among(
            {"binary"_atom, "ets"_atom, "lists"_atom, "maps"_atom, "math"_atom, "re"_atom, "unicode"_atom}))
        return "erl_stdlib_errors"_atom;
    return is_among({"os"_atom, "code"_atom, "erl_ddll"_atom}) ? "erl_kernel_errors"_atom : Term::none();
}

}  // namespace

Result record(Heap& heap, const Exception& exception) {
    return {Status::raised, heap.make_tuple(exception.kind, exception.reason, exception.arguments,
                                            exception.location, exception.trace, exception.first_frame)};
}

Exception Exception::from(Result raised) {
    const Tuple fields(raised.value);
    return {fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]};
}

Term capture_trace(const Process& self, Heap& heap, const Exception& exception) {
    const Term first_frames =
        exception.first_frame.is_tuple() ? heap.make_cons(exception.first_frame, Term::nil()) : Term::nil();
    SmallVector<Term> fields;
    for (const Term field : {exception.kind, first_frames, exception.arguments, exception.location})
        fields.push_back(field);
    fields.push_back(Term::small(self.runtime().code().modules.forgotten()));
    const size_t depth = std::max(1U, self.runtime().backtrace_depth.load(std::memory_order_relaxed));
    const size_t most = field_count + depth - std::min(depth, list_length(first_frames).value_or(0));
    // Deep recursion repeats one address, and searching all of it would make every throw slow.
    constexpr size_t max_words = 1 << 16;
    const std::span<Term> stack = self.stack.words();
    Term previous = Term::none();
    for (const Term word : stack.first(std::min(stack.size(), max_words))) {
        if (!is_return_address(word) || std::exchange(previous, word) == word) continue;
        if (fields.size() >= most) break;
        if (return_target(word)->type != Code::Type::instruction) continue;
        fields.push_back(Term::from_raw(reinterpret_cast<Word>(return_target(word))));
    }
    return heap.make_tuple(std::span<const Term>(fields.data(), fields.size()));
}

Term make_raw_trace(Heap& heap, Term kind, Term frames) {
    return heap.make_tuple(kind, frames, atom::false_, Term::nil(), Term::small(0));
}

Term kind_of_raw_trace(Term raw) { return is_raw_trace(raw) ? Tuple(raw)[kind_field] : atom::error; }

Term raw_trace_of_kind(Heap& heap, Term raw, Term kind) {
    if (!is_raw_trace(raw)) return Term::none();
    if (kind_of_raw_trace(raw) == kind) return raw;
    const Tuple copy(heap.make_tuple(std::span<const Term>(Tuple(raw).elements())));
    copy[kind_field] = kind;
    return copy;
}

Term expand_trace(const Process& self, Heap& heap, Term raw) {
    if (!is_raw_trace(raw)) return Term::nil();
    const Tuple fields(raw);
    if (fields.size() == field_count) return fields[frames_field];
    ListBuilder frames(heap);
    for (const Term frame : List(fields[frames_field])) frames.push_back(frame);
    const ModuleTable& modules = self.runtime().code().modules;
    const bool is_fresh = fields[forgotten_field] == Term::small(modules.forgotten());
    for (size_t i = field_count; i < fields.size(); ++i) {
        if (!is_fresh && !modules.has_instruction_at(fields[i].raw())) continue;  // purged since
        const auto& place = *reinterpret_cast<const Code*>(fields[i].raw());
        frames.push_back(i == field_count
                             ? describe_frame(heap, place, fields[arguments_field], fields[location_field])
                             : describe_frame(heap, place));
    }
    return frames.finish();
}

Mfa function_at(const Code& place) {
    return place.type == Code::Type::instruction ? static_cast<const Instruction&>(place).function().mfa
                                                 : static_cast<const Callee&>(place).mfa;
}

Term describe_frame(Heap& heap, const Code& place, Term arguments, Term more_location) {
    const Mfa mfa = function_at(place);
    const Code* instruction = &place;
    if (place.type == Code::Type::function) {
        if (const Body* body = static_cast<const Function&>(place).body()) instruction = body->entry;
    }
    const Term location =
        instruction->type == Code::Type::instruction
            ? source_location(heap, static_cast<const Instruction&>(*instruction), more_location)
            : more_location;
    return heap.make_tuple(mfa.module, mfa.name, arguments.is_list() ? arguments : Term::small(mfa.arity),
                           location);
}

Term describe_native_failure(Heap& heap, const Mfa& mfa, Term arguments, Term cause) {
    const Term formatter = error_formatter(mfa.module);
    if (formatter.is_none()) return heap.make_tuple(mfa.module, mfa.name, arguments, Term::nil());
    Map info = Map::of(heap, {{"module"_atom, formatter}});
    if (!cause.is_none()) info = info.put(heap, "cause"_atom, cause);
    return heap.make_tuple(mfa.module, mfa.name, arguments,
                           heap.make_list({heap.make_tuple("error_info"_atom, info)}));
}

}  // namespace purlin::vm
