#include "vm/term/compare.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "vm/support/features.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/fun.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/integer.hpp"
#include "vm/term/map.hpp"
#include "vm/term/node_identity.hpp"
#include "vm/term/record.hpp"

namespace purlin::vm {
namespace {

enum class Rank : uint8_t { number, atom, ref, fun, port, pid, tuple, record, map, nil, cons, bitstring };

Rank rank_of(Term term) {
    if (term.is_cons()) return Rank::cons;
    if (term.is_small() || term.is_flonum()) return Rank::number;
    if (!term.is_boxed()) {
        if (term.is_atom()) return Rank::atom;
        if (term.is_local_pid()) return Rank::pid;
        if (term.is_local_port()) return Rank::port;
        return term.is_plain_ref() ? Rank::ref : Rank::nil;
    }
    switch (term.kind()) {
        case Kind::tuple: return Rank::tuple;
        case Kind::record: return Rank::record;
        case Kind::flat_map:
        case Kind::hash_map:
        case Kind::map_node: return Rank::map;
        case Kind::fun: return Rank::fun;
        case Kind::alias_ref:
        case Kind::resource:
        case Kind::external_ref: return Rank::ref;
        case Kind::slice:
        case Kind::heap_binary:
        case Kind::match_state:
        case Kind::buffer: return Rank::bitstring;
        case Kind::positive_bignum:
        case Kind::negative_bignum:
        case Kind::boxed_float: return Rank::number;
        case Kind::external_pid: return Rank::pid;
        case Kind::external_port: return Rank::port;
    }
    __builtin_unreachable();
}

template <typename T>
int order_of(const T& left, const T& right) {
    return (right < left ? 1 : 0) - (left < right ? 1 : 0);
}

int compare_atoms(Term left, Term right) {
    const uint64_t one = atom_entries[left.payload()].prefix;
    const uint64_t other = atom_entries[right.payload()].prefix;
    return one != other ? order_of(one, other) : atom_text(left).compare(atom_text(right));
}

/// For two floats of equal value. Where the zeros are distinct terms, the negative one is the lesser key.
int compare_signs(Term left, Term right) {
    const int order = order_of(std::signbit(right.float_value()), std::signbit(left.float_value()));
    return order != 0 && NodeIdentity::current_release().has(Feature::distinct_zeros) ? order : 0;
}

int compare_floats(Term left, Term right, bool exact) {
    const int order = order_of(left.float_value(), right.float_value());
    return order == 0 && exact ? compare_signs(left, right) : order;
}

/// Sorts `local` as it would sort on any other node, which `global` and `mnesia` rely on. As a map key it
/// comes first instead, so that maps stay valid on every thread and across a change of node name.
int compare_with_external(Term local, const External& other, Rank rank, bool is_key) {
    const NodeIdentity* node = is_key ? nullptr : NodeIdentity::current();
    if (!node) return -1;
    if (rank == Rank::pid) {
        const std::pair own(local.payload() >> pid_low_bits, local.payload() % (uint64_t{1} << pid_low_bits));
        if (const int by_id = order_of(own, {other.id[1], other.id[0]})) return by_id;
    }
    const NodeName own = node->name();
    if (own.name != other.node) return compare_atoms(own.name, other.node);
    return own.creation > other.creation ? 1 : -1;
}

int compare_identifiers(Term left, Term right, Rank rank, bool is_key) {
    if (left.is_external() != right.is_external()) {
        return left.is_external() ? -compare_with_external(right, left.as<External>(), rank, is_key)
                                  : compare_with_external(left, right.as<External>(), rank, is_key);
    }
    if (!left.is_external())
        return rank == Rank::ref ? order_of(ref_number(left), ref_number(right))
                                 : order_of(left.payload(), right.payload());
    const External& one = left.as<External>();
    const External& other = right.as<External>();
    const int by_node =
        one.node != other.node ? compare_atoms(one.node, other.node) : order_of(one.creation, other.creation);
    int by_id = 0;
    for (size_t i = one.id.size(); by_id == 0 && i-- > 0;) by_id = order_of(one.id[i], other.id[i]);
    if (rank == Rank::pid) return by_id != 0 ? by_id : by_node;
    return by_node != 0 ? by_node : by_id;
}

int compare_fun_entries(const FunEntry& left, const FunEntry& right) {
    if (&left == &right) return 0;
    if (left.is_external != right.is_external) return left.is_external ? 1 : -1;
    if (left.module != right.module) return compare_atoms(left.module, right.module);
    if (left.is_external)
        return left.name != right.name ? compare_atoms(left.name, right.name)
                                       : order_of(left.arity, right.arity);
    if (left.index != right.index) return order_of(left.index, right.index);
    if (left.old_uniq != right.old_uniq) return order_of(left.old_uniq, right.old_uniq);
    return order_of(left.captured_count, right.captured_count);
}

/// Runs of terms that are still to be compared, pair by pair.
struct Pending {
    const Term* left;
    const Term* right;
    uint32_t count;
    bool exact;
};

class Comparison {
public:
    int run(Term left, Term right, bool exact) {
        for (;;) {
            while (left.is_cons() && right.is_cons() && left != right) {
                if (left.head() == right.head()) {
                    left = left.tail();
                    right = right.tail();
                    continue;
                }
                pending_.push_back({left.cell() + 1, right.cell() + 1, 1, exact});
                left = left.head();
                right = right.head();
            }
            if (left != right) {
                if (const int order = compare_outer(left, right, exact)) return order;
            }
            if (pending_.empty()) return 0;
            Pending& next = pending_.back();
            left = *next.left++;
            right = *next.right++;
            exact = next.exact;
            if (--next.count == 0) pending_.pop_back();
        }
    }

private:
    void defer(const Term* left, const Term* right, size_t count, bool exact) {
        if (count > 0) pending_.push_back({left, right, static_cast<uint32_t>(count), exact});
    }

    /// Compares all but the subterms, which it defers.
    int compare_outer(Term left, Term right, bool exact) {
        if (left.is_small() && right.is_small()) return order_of(left.small_value(), right.small_value());
        const Rank rank = rank_of(left);
        if (const Rank other = rank_of(right); rank != other) return order_of(rank, other);
        switch (rank) {
            case Rank::number:
                if (exact && left.is_float() != right.is_float()) return left.is_float() ? 1 : -1;
                return left.is_float() && right.is_float() ? compare_floats(left, right, exact)
                                                           : compare_numbers(left, right);
            case Rank::atom: return compare_atoms(left, right);
            case Rank::ref:
            case Rank::port:
            case Rank::pid: return compare_identifiers(left, right, rank, exact);
            case Rank::fun:
                defer(Fun(left).captured().data(), Fun(right).captured().data(), Fun(left).captured().size(),
                      exact);
                return compare_fun_entries(Fun(left).entry(), Fun(right).entry());
            case Rank::tuple:
                defer(Tuple(left).begin(), Tuple(right).begin(), Tuple(left).size(), exact);
                return order_of(Tuple(left).size(), Tuple(right).size());
            case Rank::record: return compare_records(Record(left), Record(right), exact);
            case Rank::map: return compare_maps(Map(left), Map(right), exact);
            case Rank::bitstring: return compare_bits(Bitstring(left).bits(), Bitstring(right).bits());
            case Rank::nil:
            case Rank::cons: return 0;
        }
        __builtin_unreachable();
    }

    int compare_records(Record left, Record right, bool exact) {
        const RecordLayout one = left.layout();
        const RecordLayout other = right.layout();
        if (one.module() != other.module()) return compare_atoms(one.module(), other.module());
        if (one.name() != other.name()) return compare_atoms(one.name(), other.name());
        if (one.is_exported() != other.is_exported()) return one.is_exported() ? 1 : -1;
        const size_t size = one.fields().size();
        defer(left.values().data(), right.values().data(), size, exact);
        defer(one.fields().data(), other.fields().data(), size, exact);
        return order_of(size, other.fields().size());
    }

    int compare_maps(Map left, Map right, bool exact) {
        if (left.size() != right.size()) return order_of(left.size(), right.size());
        FlatMap& one = in_key_order(left);
        FlatMap& other = in_key_order(right);
        defer(one.values(), other.values(), left.size(), exact);
        defer(&one.keys, &other.keys, 1, true);
        return 0;
    }

    /// Lays a large map out as if it were small.
    FlatMap& in_key_order(Map map) {
        if (map.is_flat()) return Term(map).as<FlatMap>();
        std::vector<MapEntry> entries;
        entries.reserve(map.size());
        map.for_each([&](Term key, Term value) { entries.push_back({key, value}); });
        std::ranges::sort(
            entries, [](MapEntry one, MapEntry other) { return compare_exactly(one.key, other.key) < 0; });
        if (!scratch_) scratch_ = std::make_unique<Heap>();
        const Tuple keys = scratch_->allocate_tuple(entries.size());
        auto& flat = scratch_->allocate_object(Kind::flat_map, entries.size() + 1).as<FlatMap>();
        flat.keys = keys;
        for (size_t i = 0; i < entries.size(); ++i) {
            keys[i] = entries[i].key;
            flat.values()[i] = entries[i].value;
        }
        return flat;
    }

    SmallVector<Pending> pending_;
    std::unique_ptr<Heap> scratch_;
};

[[gnu::noinline]] int compare_by_walking(Term left, Term right, bool exact) {
    return Comparison().run(left, right, exact);
}

/// Most terms are shallow, and recursion is quicker than setting up a walk. This bounds it.
constexpr int max_depth = 12;

[[gnu::noinline]] int compare_others(Term left, Term right, bool exact) {
    const Rank rank = rank_of(left);
    if (const int order = order_of(rank, rank_of(right))) return order;
    if (rank == Rank::bitstring) return compare_bits(Bitstring(left).bits(), Bitstring(right).bits());
    if (left.is_flonum() && right.is_flonum()) return compare_floats(left, right, exact);
    return compare_by_walking(left, right, exact);
}

int compare_compounds(Term left, Term right, bool exact, int depth);

/// Of two different words.
[[gnu::always_inline]] inline int compare_parts(Term left, Term right, bool exact, int depth) {
    if (left.is_small() && right.is_small()) return left.small_value() < right.small_value() ? -1 : 1;
    if (left.is_atom() && right.is_atom()) return compare_atoms(left, right);
    return compare_compounds(left, right, exact, depth);
}

int compare_compounds(Term left, Term right, bool exact, int depth) {
    if (depth == max_depth) [[unlikely]]
        return compare_by_walking(left, right, exact);
    if (left.is_tuple() && right.is_tuple()) {
        if (left.header() != right.header()) return order_of(left.header(), right.header());
        const Tuple one(left);
        const Tuple other(right);
        for (size_t i = 0; i < one.size(); ++i) {
            if (one[i] == other[i]) continue;
            if (const int order = compare_parts(one[i], other[i], exact, depth + 1)) return order;
        }
        return 0;
    }
    if (!left.is_cons() || !right.is_cons()) return compare_others(left, right, exact);
    for (; left.is_cons() && right.is_cons() && left != right; left = left.tail(), right = right.tail()) {
        if (left.head() == right.head()) continue;
        if (const int order = compare_parts(left.head(), right.head(), exact, depth + 1)) return order;
    }
    return left == right ? 0 : compare_parts(left, right, exact, depth + 1);
}

int compare_terms(Term left, Term right, bool exact) {
    return left == right ? 0 : compare_parts(left, right, exact, 0);
}

/// Equality of two different words, neither word-comparable, that are not both cons cells or containers.
bool leaves_equal(Term left, Term right) {
    if (left.is_float()) return right.is_float() && compare_floats(left, right, true) == 0;
    if (!left.is_boxed() || !right.is_boxed()) return false;
    if (left.is_bitstring()) {
        return right.is_bitstring() && Bitstring(left).bit_size() == Bitstring(right).bit_size() &&
               compare_bits(Bitstring(left).bits(), Bitstring(right).bits()) == 0;
    }
    if (left.header() != right.header()) return false;
    if (left.is_bignum())
        return std::equal(left.object(), left.object() + header_words(left.header()) + 1, right.object());
    return compare_identifiers(left, right, rank_of(left), true) == 0;
}

}  // namespace

[[gnu::noinline]] static bool walk_equal(Term left, Term right) {
    struct Pair {
        Term left;
        Term right;
    };
    SmallVector<Pair> pending;
    // False if the two are seen to differ at once.
    const auto defer = [&](Term one, Term other) {
        if (one == other) return true;
        if (one.is_word_comparable() || other.is_word_comparable()) return false;
        pending.push_back({one, other});
        return true;
    };
    for (;;) {
        if (left.is_cons() && right.is_cons()) {
            while (left.head() == right.head() && left.tail().is_cons() && right.tail().is_cons() &&
                   left != right) {
                left = left.tail();
                right = right.tail();
            }
            if (!defer(left.tail(), right.tail()) || !defer(left.head(), right.head())) return false;
        } else if (left.is_boxed() && left.kind() <= Kind::fun) {
            // Equal maps have the same shape, so every container compares word by word.
            const bool is_fun = left.kind() == Kind::fun;
            if (is_fun ? !right.is_fun() || compare_fun_entries(Fun(left).entry(), Fun(right).entry()) != 0
                       : !right.is_boxed() || left.header() != right.header())
                return false;
            const size_t first = is_fun ? 2 : 1;
            for (size_t i = is_fun ? 1 + Fun(left).captured().size() : header_words(left.header());
                 i >= first; --i) {
                if (!defer(left.object()[i], right.object()[i])) return false;
            }
        } else if (left != right && !leaves_equal(left, right)) {
            return false;
        }
        if (pending.empty()) return true;
        const Pair next = pending.pop_back();
        left = next.left;
        right = next.right;
    }
}

/// Of two different words, neither word-comparable.
static bool are_equal(Term left, Term right, int depth) {
    const auto parts_equal = [depth](Term one, Term other) {
        return one == other ||
               (!one.is_word_comparable() && !other.is_word_comparable() && are_equal(one, other, depth + 1));
    };
    if (depth == max_depth) [[unlikely]]
        return walk_equal(left, right);
    if (left.is_boxed() && left.kind() < Kind::fun) {
        if (!right.is_boxed() || left.header() != right.header()) return false;
        for (size_t i = 1; i <= header_words(left.header()); ++i) {
            if (!parts_equal(left.object()[i], right.object()[i])) return false;
        }
        return true;
    }
    if (!left.is_cons()) return left.is_fun() ? walk_equal(left, right) : leaves_equal(left, right);
    if (!right.is_cons()) return false;
    for (; left.is_cons() && right.is_cons() && left != right; left = left.tail(), right = right.tail()) {
        if (!parts_equal(left.head(), right.head())) return false;
    }
    return parts_equal(left, right);
}

bool deep_equal(Term left, Term right) { return left == right || are_equal(left, right, 0); }

int compare(Term left, Term right) { return compare_terms(left, right, false); }
int compare_exactly(Term left, Term right) { return compare_terms(left, right, true); }

}  // namespace purlin::vm
