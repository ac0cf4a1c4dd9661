#include <unordered_map>

#include "stdlib/natives/families.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/hash.hpp"

namespace purlin::stdlib {
namespace {

Result append(Process& self, Term left, Term right) {
    WorkMeter meter(self);
    const auto length = measure_list(meter, left);
    if (!length) return badarg();
    return self.heap().generate_list(*length, right,
                                     [&](size_t) { return std::exchange(left, left.tail()).head(); });
}

/// `list` without the elements for which `cancels` is true, of which there are at most `count`.
template <typename Cancels>
Term remove_elements(Heap& heap, WorkMeter& meter, Term list, size_t count, Cancels&& cancels) {
    ListBuilder kept(heap);
    for (; list.is_cons() && count != 0; list = list.tail()) {
        meter.add(4);
        if (cancels(list.head()))
            --count;
        else
            kept.push_back(list.head());
    }
    return kept.finish(list);
}

Result subtract(Process& self, Term left, Term right) {
    constexpr size_t worth_hashing = 24;
    WorkMeter meter(self);
    const auto length = measure_list(meter, left);
    const auto count = measure_list(meter, right);
    if (!length || !count) return badarg();
    if (std::min(*length, *count) < worth_hashing) {
        SmallVector<Term> unwanted;
        for (const Term element : List(right)) unwanted.push_back(element);
        return remove_elements(self.heap(), meter, left, *count, [&](Term element) {
            for (Term& candidate : unwanted) {
                if (!exactly_equal(candidate, element)) continue;
                candidate = unwanted.back();
                unwanted.pop_back();
                return true;
            }
            return false;
        });
    }
    using Hash = decltype([](Term term) { return hash_term(term); });
    using Equal = decltype([](Term one, Term other) { return exactly_equal(one, other); });
    std::unordered_map<Term, size_t, Hash, Equal> unwanted(*count);
    for (const Term element : List(right)) {
        meter.add(16);
        ++unwanted[element];
    }
    return remove_elements(self.heap(), meter, left, *count, [&](Term element) {
        const auto found = unwanted.find(element);
        if (found == unwanted.end() || found->second == 0) return false;
        --found->second;
        return true;
    });
}

Result reverse(Process& self, Term list, Term tail) {
    WorkMeter meter(self);
    Heap& heap = self.heap();
    while (list.is_cons()) {
        // Filling the heap's free window directly keeps the loop in registers.
        constexpr ptrdiff_t stride = 2048;
        if (heap.limit - heap.top < 2) heap.make_room(2);
        Term* const first = heap.top;
        Term* const last = first + std::min(heap.limit - first, stride) - 2;
        Term* cell = first;
        for (; cell <= last && list.is_cons(); cell += 2, list = list.tail()) {
            cell[0] = list.head();
            cell[1] = std::exchange(tail, Term::cons_at(cell));
        }
        heap.top = cell;
        meter.add(static_cast<size_t>(cell - first) / 2);
    }
    return list.is_nil() ? Result(tail) : badarg();
}

/// The rest of `list` from the first element that passes `test`, or else its final tail.
template <typename Test>
Term find_element(Process& self, Term list, Test&& test) {
    constexpr size_t stride = 1024;
    WorkMeter meter(self);
    for (;; meter.add(stride)) {
        for (size_t visited = 0; visited < stride; ++visited, list = list.tail()) {
            if (list.is_cons() && !test(list.head())) [[likely]]
                continue;
            meter.add(visited);
            return list;
        }
    }
}

Result member(Process& self, Term wanted, Term list) {
    const Term rest =
        wanted.is_word_comparable()
            ? find_element(self, list, [=](Term element) { return element == wanted; })
            : find_element(self, list, [=](Term element) { return exactly_equal(element, wanted); });
    return rest.is_list() ? Result(Term::boolean(rest.is_cons())) : badarg();
}

Result keyfind(Process& self, Term key, size_t position, Term list) {
    if (position == 0) return badarg();
    const auto search = [&](auto&& equals_key) {
        return find_element(self, list, [=](Term element) {
            return element.is_tuple() && Tuple(element).size() >= position &&
                   equals_key(Tuple(element)[position - 1]);
        });
    };
    const auto equals_by_value = [=](Term other) { return other == key || compare(other, key) == 0; };
    Term rest = Term::nil();
    if (key.is_small())
        rest = search(
            [=](Term other) { return other.is_word_comparable() ? other == key : equals_by_value(other); });
    else if (key.is_word_comparable())
        rest = search([=](Term other) { return other == key; });
    else
        rest = search([=](Term other) {
            return (!other.is_word_comparable() || (other.is_small() && key.is_float())) &&
                   equals_by_value(other);
        });
    if (rest.is_cons()) return rest.head();
    return rest.is_nil() ? Result(atom::false_) : badarg();
}

Result keymember(Process& self, Term key, size_t position, Term list) {
    const Result found = keyfind(self, key, position, list);
    return found.is_ok() ? Result(Term::boolean(found.value != atom::false_)) : found;
}

Result keysearch(Process& self, Term key, size_t position, Term list) {
    const Result found = keyfind(self, key, position, list);
    return found.value.is_tuple() ? Result(self.heap().make_tuple("value"_atom, found.value)) : found;
}

}  // namespace

void register_list_natives(NativeTable& table) {
    add_metered<append>(table, "erlang", "++");
    add_metered<append>(table, "erlang", "append");
    add_metered<subtract>(table, "erlang", "--");
    add_metered<subtract>(table, "erlang", "subtract");
    add_metered<reverse>(table, "lists", "reverse");
    add_metered<member>(table, "lists", "member");
    add_metered<keyfind>(table, "lists", "keyfind");
    add_metered<keymember>(table, "lists", "keymember");
    add_metered<keysearch>(table, "lists", "keysearch");
}

}  // namespace purlin::stdlib
