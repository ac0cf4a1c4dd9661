#include "stdlib/ets/key_patterns.hpp"

#include <algorithm>

#include "vm/match/match_spec.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib::ets {
namespace {

struct Pair {
    Term pattern;
    Term other;
};

/// A map pattern also matches larger maps.
bool is_open(Term pattern) { return pattern.is_atom() ? MatchSpec::is_variable(pattern) : pattern.is_map(); }

std::span<const Term> children(Term term) {
    if (term.is_cons()) return {term.cell(), 2};
    return term.is_tuple() ? Tuple(term).elements() : std::span<Term>();
}

bool have_same_shape(Term one, Term other) {
    return one.is_cons() ? other.is_cons() : one.is_tuple() && other.is_tuple(Tuple(one).size());
}

void push_children(SmallVector<Pair>& pending, Term pattern, Term other) {
    for (size_t i = children(pattern).size(); i-- > 0;)
        pending.push_back({children(pattern)[i], children(other)[i]});
}

bool is_bound(Term pattern) {
    SmallVector<Term> pending;
    for (pending.push_back(pattern); !pending.empty();) {
        const Term part = pending.pop_back();
        if (is_open(part)) return false;
        for (const Term child : children(part)) pending.push_back(child);
    }
    return true;
}

/// Whether a body's `expression` builds just what `pattern` matched.
bool rebuilds(Term pattern, Term expression) {
    SmallVector<Pair> pending;
    for (pending.push_back({pattern, expression}); !pending.empty();) {
        auto [part, built] = pending.pop_back();
        if (is_tagged_tuple(built, "const"_atom, 2)) {
            if (!is_bound(part) || !exactly_equal(part, Tuple(built)[1])) return false;
            continue;
        }
        if (built.is_tuple())
            built = built.is_tuple(1) && Tuple(built)[0].is_tuple() ? Tuple(built)[0] : Term::none();
        if (have_same_shape(part, built))
            push_children(pending, part, built);
        else if (part == "_"_atom || part == "$_"_atom || part == "$$"_atom || part.is_map() ||
                 !exactly_equal(part, built))
            return false;
    }
    return true;
}

bool keeps_key(const Table& table, Tuple clause) {
    const size_t index = table.options().key_index;
    if (!clause[2].tail().is_nil()) return false;
    const Term result = clause[2].head();
    if (result == "$_"_atom) return true;
    if (!table.can_hold(clause[0])) return false;
    const Term pattern = Tuple(clause[0])[index];
    if (is_tagged_tuple(result, "const"_atom, 2))
        return table.can_hold(Tuple(result)[1]) && is_bound(pattern) &&
               exactly_equal(pattern, Tuple(Tuple(result)[1])[index]);
    if (!result.is_tuple(1) || !table.can_hold(Tuple(result)[0])) return false;
    const Term key = Tuple(Tuple(result)[0])[index];
    if (is_tagged_tuple(key, "element"_atom, 3))
        return Tuple(key)[1] == Term::small(index + 1) && Tuple(key)[2] == "$_"_atom;
    return rebuilds(pattern, key);
}

}  // namespace

std::optional<std::vector<Term>> bound_keys(const Table& table, Term spec, Direction direction) {
    std::vector<Term> keys;
    for (const Term clause : List(spec)) {
        const Term head = Tuple(clause)[0];
        if (MatchSpec::is_variable(head)) return std::nullopt;
        if (!table.can_hold(head)) continue;
        keys.push_back(Tuple(head)[table.options().key_index]);
        if (!is_bound(keys.back())) return std::nullopt;
    }
    const auto order = table.is_ordered() ? compare : compare_exactly;
    std::ranges::sort(keys, [=](Term left, Term right) { return order(left, right) < 0; });
    keys.erase(
        std::ranges::unique(keys, [=](Term left, Term right) { return order(left, right) == 0; }).begin(),
        keys.end());
    if (direction == Direction::backward) std::ranges::reverse(keys);
    return keys;
}

Term common_key_pattern(const Table& table, Term spec) {
    Term common = Term::none();
    for (const Term clause : List(spec)) {
        if (!table.can_hold(Tuple(clause)[0])) return Term::none();
        const Term pattern = Tuple(Tuple(clause)[0])[table.options().key_index];
        if (is_open(pattern) || (!common.is_none() && !exactly_equal(common, pattern))) return Term::none();
        common = pattern;
    }
    return common;
}

int compare_with_pattern(Term pattern, Term key) {
    SmallVector<Pair> pending;
    for (pending.push_back({pattern, key}); !pending.empty();) {
        const auto [part, other] = pending.pop_back();
        if (is_open(part)) return 0;
        if (part == other && !part.is_pointer()) continue;
        if (have_same_shape(part, other))
            push_children(pending, part, other);
        else if (const int order = compare(part, other))
            return order;
    }
    return 0;
}

bool keeps_keys(const Table& table, Term spec) {
    for (const Term clause : List(spec))
        if (!keeps_key(table, Tuple(clause))) return false;
    return true;
}

}  // namespace purlin::stdlib::ets
