#include <algorithm>
#include <cmath>

#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/semantics/maps.hpp"
#include "vm/semantics/operators.hpp"
#include "vm/support/features.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/record.hpp"

namespace purlin::vm::semantics {
namespace {

using Cons = Checked<&Term::is_cons>;
using Number = Checked<&Term::is_number>;

template <bool (Term::*Test)() const>
Term is(Process& /*self*/, Term term) {
    return Term::boolean((term.*Test)());
}

Result is_function_of_arity(Process& /*self*/, Term term, Integer arity) {
    if (compare(arity, Term::small(0)) < 0) return badarg();
    return Term::boolean(term.is_fun() && Term::small(Fun(term).arity()) == arity);
}

Term is_record(Process& /*self*/, Term term, Atom name) {
    if (term.is_record()) return Term::boolean(Record(term).layout().name() == name);
    return Term::boolean(term.is_tuple() && Tuple(term).size() > 0 && Tuple(term)[0] == name);
}

/// Takes a tuple's name and size, or a native record's module and name.
Result is_record_of(Process& self, Term term, Atom first, Term second) {
    if (second.is_atom() && self.runtime().has(Feature::native_records))
        return Term::boolean(term.is_record() && Record(term).layout().is_named(first, second));
    if (!second.is_small()) return badarg();
    return Term::boolean(second.small_value() > 0 && term.is_tuple() &&
                         Term::small(Tuple(term).size()) == second && Tuple(term)[0] == first);
}

Term is_integer_between(Process& /*self*/, Term term, Integer lowest, Integer highest) {
    return Term::boolean(term.is_integer() && compare(lowest, term) <= 0 && compare(term, highest) <= 0);
}

Term head(Process& /*self*/, Cons list) { return list.head(); }
Term tail(Process& /*self*/, Cons list) { return list.tail(); }
Term tuple_size(Process& /*self*/, Tuple tuple) { return Term::small(tuple.size()); }

/// The compiler may ask for the size of a match, meaning the part of its bitstring that is left.
template <size_t Unit>
Result bitstring_size(Process& /*self*/, Term term) {
    const auto in_units = [](size_t bits) { return Term::small((bits + Unit - 1) / Unit); };
    if (term.is_bitstring()) return in_units(Bitstring(term).bit_size());
    if (!term.is(Kind::match_state)) return badarg();
    return in_units(term.as<MatchState>().end - term.as<MatchState>().position);
}

Term own_pid(Process& self) { return self.pid(); }
Term own_node(Process& self) { return self.runtime().node().name; }

Result node_of(Process& self, Term id) {
    if (id.is_external()) return id.as<External>().node;
    return id.is_pid() || id.is_port() || id.is_ref() ? own_node(self) : badarg();
}

Result element(Process& /*self*/, size_t position, Tuple tuple) {
    return position - 1 < tuple.size() ? tuple[position - 1] : badarg();
}

Result length(Process& self, Term list) {
    constexpr size_t cells_per_reduction = 32;
    const std::optional<size_t> count = list_length(list);
    if (!count) return badarg();
    self.memory.budget.left -= static_cast<int64_t>(*count / cells_per_reduction);
    return Term::small(*count);
}

Result size(Process& /*self*/, Term term) {
    if (term.is_tuple()) return Term::small(Tuple(term).size());
    return term.is_bitstring() ? Term::small(Bitstring(term).bit_size() / 8) : badarg();
}

Result absolute(Process& self, Number number) {
    if (number.is_float() && self.runtime().has(Feature::distinct_zeros))
        return self.heap().make_float(std::fabs(number.float_value()));
    return compare_numbers(number, Term::small(0)) < 0 ? negate(self, &number) : number;
}

Result to_float(Process& self, Term number) {
    const std::optional<double> value = to_double(number);
    return value ? self.heap().make_float(*value) : badarg();
}

template <auto Round>
Term to_integer(Process& self, Number number) {
    return number.is_float() ? integer_from_double(self.heap(), Round(number.float_value())) : number;
}

Term smaller(Process& /*self*/, Term one, Term other) { return compare(one, other) > 0 ? other : one; }
Term larger(Process& /*self*/, Term one, Term other) { return compare(one, other) < 0 ? other : one; }

Result map_size(Process& self, Term map) {
    return map.is_map() ? Term::small(Map(map).size()) : bad_map(self, map);
}
Result is_map_key(Process& self, Term key, Term map) {
    return map.is_map() ? Term::boolean(!Map(map).find(key).is_none()) : bad_map(self, map);
}

Result value_at(Process& self, Term key, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    const Term value = Map(map).find(key);
    return value.is_none() ? raise(self.heap().make_tuple("badkey"_atom, key)) : value;
}

Result binary_part(Process& self, Bitstring binary, size_t position, Checked<&Term::is_small> length) {
    const auto start = static_cast<int64_t>(position);
    const int64_t from = std::min(start, start + length.small_value());
    const int64_t to = std::max(start, start + length.small_value());
    if (from < 0 || static_cast<size_t>(to) > binary.bit_size() / 8) return badarg();
    return binary.part(self.heap(), static_cast<size_t>(from) * 8, static_cast<size_t>(to - from) * 8);
}

Result binary_part_by_pair(Process& self, Term binary, Tuple part) {
    if (part.size() != 2) return badarg();
    const Term arguments[] = {binary, part[0], part[1]};
    return NativeAdapter<binary_part>::call(self, arguments);
}

}  // namespace

void register_guard_functions(NativeTable& table) {
    table.add<is<&Term::is_atom>>("erlang", "is_atom");
    table.add<is<&Term::is_binary>>("erlang", "is_binary");
    table.add<is<&Term::is_bitstring>>("erlang", "is_bitstring");
    table.add<is<&Term::is_boolean>>("erlang", "is_boolean");
    table.add<is<&Term::is_float>>("erlang", "is_float");
    table.add<is<&Term::is_fun>>("erlang", "is_function");
    table.add<is<&Term::is_integer>>("erlang", "is_integer");
    table.add<is<&Term::is_list>>("erlang", "is_list");
    table.add<is<&Term::is_map>>("erlang", "is_map");
    table.add<is<&Term::is_number>>("erlang", "is_number");
    table.add<is<&Term::is_pid>>("erlang", "is_pid");
    table.add<is<&Term::is_port>>("erlang", "is_port");
    table.add<is<&Term::is_ref>>("erlang", "is_reference");
    table.add<is<&Term::is_tuple>>("erlang", "is_tuple");
    table.add<is_function_of_arity>("erlang", "is_function");
    table.add<is_record>("erlang", "is_record");
    table.add<is_record_of>("erlang", "is_record");
    table.add<is<&Term::is_record>>("erlang", "is_record").since(29);
    table.add<is_integer_between>("erlang", "is_integer").since(29);
    table.add<head>("erlang", "hd");
    table.add<tail>("erlang", "tl");
    table.add<tuple_size>("erlang", "tuple_size");
    table.add<bitstring_size<8>>("erlang", "byte_size");
    table.add<bitstring_size<1>>("erlang", "bit_size");
    table.add<own_pid>("erlang", "self");
    table.add<own_node>("erlang", "node");
    table.add<node_of>("erlang", "node");
    table.add<element>("erlang", "element");
    table.add<length>("erlang", "length");
    table.add<size>("erlang", "size");
    table.add<absolute>("erlang", "abs");
    table.add<to_float>("erlang", "float");
    table.add<to_integer<[](double value) { return value; }>>("erlang", "trunc");
    table.add<to_integer<[](double value) { return std::round(value); }>>("erlang", "round");
    table.add<to_integer<[](double value) { return std::floor(value); }>>("erlang", "floor");
    table.add<to_integer<[](double value) { return std::ceil(value); }>>("erlang", "ceil");
    table.add<smaller>("erlang", "min");
    table.add<larger>("erlang", "max");
    table.add<map_size>("erlang", "map_size");
    table.add<is_map_key>("erlang", "is_map_key");
    table.add<value_at>("erlang", "map_get");
    table.add<binary_part>("erlang", "binary_part");
    table.add<binary_part_by_pair>("erlang", "binary_part");
}

bool is_guard_function(const Mfa& mfa) {
    static const NativeTable guards = [] {
        NativeTable table;
        register_operators(table);
        register_guard_functions(table);
        return table;
    }();
    // These are no guards, but are compiled as if they were.
    static const Mfa guard_like[] = {
        {atom::erlang, "get"_atom, 1},
        {atom::erlang, "list_to_atom"_atom, 1},
        {atom::erlang, "list_to_existing_atom"_atom, 1},
        {atom::erlang, "binary_to_atom"_atom, 2},
        {atom::erlang, "binary_to_existing_atom"_atom, 2},
    };
    if (std::ranges::count(guard_like, mfa) != 0) return true;
    return std::ranges::any_of(guards.entries(), [&](const NativeTable::Entry& entry) {
        return Mfa{entry.module, entry.name, entry.arity} == mfa;
    });
}

}  // namespace purlin::vm::semantics
