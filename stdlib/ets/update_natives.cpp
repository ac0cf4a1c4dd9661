#include <algorithm>

#include "stdlib/ets/natives.hpp"
#include "vm/support/features.hpp"
#include "vm/support/small_vector.hpp"

namespace purlin::stdlib::ets {
namespace {

/// Changes to one object's elements, gathered first so that a bad one leaves the object as it was.
class Edit {
public:
    explicit Edit(Tuple object) : object_(object) {}

    size_t size() const { return object_.size(); }
    Term get(size_t index) const {
        for (size_t i = changes_.size(); i-- > 0;)
            if (changes_[i].index == index) return changes_[i].value;
        return object_[index];
    }
    void set(size_t index, Term value) {
        changes_.push_back({index, value});
        fits_in_place_ = fits_in_place_ && !value.is_pointer() && !object_[index].is_pointer();
    }

    /// `row` holds the object, or is null if the object is to be added.
    void commit(Heap& heap, Store& store, Key key, const Row* row) {
        const bool in_place = row && fits_in_place_;
        const Tuple target =
            in_place ? object_ : Tuple(heap.make_tuple(std::span<const Term>(object_.elements())));
        for (const Change& change : changes_) target[change.index] = change.value;
        if (!in_place) store.insert(Row::make(target, key.hash));
    }

private:
    struct Change {
        size_t index;
        Term value;
    };

    Tuple object_;
    SmallVector<Change, 8> changes_;
    bool fits_in_place_ = true;
};

Term add(Heap& heap, Term left, Term right) {
    if (left.is_small() && right.is_small())
        return heap.make_integer(left.small_value() + right.small_value());
    return integer_arithmetic(heap, IntegerOp::add, left, right);
}

/// Applies {Position, Increment} or {Position, Increment, Threshold, SetValue}, and gives the new value.
Result step_counter(Heap& heap, const Table& table, Edit& edit, std::span<const Term> step) {
    if ((step.size() != 2 && step.size() != 4) || !step[0].is_small() ||
        !std::ranges::all_of(step, &Term::is_integer))
        return badarg();
    const auto index = static_cast<size_t>(step[0].small_value() - 1);
    if (index == table.options().key_index) return badarg().because("keypos"_atom);
    if (index >= edit.size()) return badarg().because("position"_atom);
    if (!edit.get(index).is_integer()) return badarg();
    Term value = add(heap, edit.get(index), step[1]);
    if (value.is_none()) return raise(atom::system_limit);
    if (step.size() == 4) {
        const int side = compare_numbers(value, step[2]);
        if (Limbs(step[1]).negative() ? side < 0 : side > 0) value = step[3];
    }
    edit.set(index, value);
    return value;
}

Result step_counters(Heap& heap, const Table& table, Edit& edit, Term steps) {
    if (steps.is_integer())
        return step_counter(heap, table, edit, std::array{Term::small(table.options().key_index + 2), steps});
    if (steps.is_tuple()) return step_counter(heap, table, edit, Tuple(steps).elements());
    ListBuilder values(heap);
    for (; steps.is_cons() && steps.head().is_tuple(); steps = steps.tail()) {
        const Result value = step_counter(heap, table, edit, Tuple(steps.head()).elements());
        if (!value.is_ok()) return value;
        values.push_back(value.value);
    }
    return steps.is_nil() ? Result(values.finish()) : badarg();
}

/// `fallback` is none, or the object to start from if the key is missing.
Result count(Process& self, Table& table, Term term, Term steps, Term fallback) {
    if (!table.has_unique_keys()) return badarg().because("table_type"_atom);
    const Key key = table.key(term);
    Table::Shard& shard = table.shard_of(key);
    const Table::Locked<Access::write> locked(shard);
    const Row* row = shard.store.find(key);
    if (!row && fallback.is_none()) return badarg().because("badkey"_atom);
    if (!row && !table.can_hold(fallback)) return badarg().because("position"_atom);
    Edit edit(row ? row->tuple() : Tuple(fallback));
    if (!row) edit.set(table.options().key_index, term);
    const Result result = step_counters(self.heap(), table, edit, steps);
    if (result.is_ok()) edit.commit(self.heap(), shard.store, key, row);
    return result;
}

Result update_counter(Process& self, Table& table, Term key, Term steps) {
    return count(self, table, key, steps, Term::none());
}

Result update_counter_or_add(Process& self, Table& table, Term key, Term steps, Term fallback) {
    return fallback.is_tuple() ? count(self, table, key, steps, fallback) : badarg();
}

/// `fallback` is as for `count`.
Result change_elements(Process& self, Table& table, Term term, Term changes, Term fallback) {
    if (!table.has_unique_keys()) return badarg();
    const Key key = table.key(term);
    Table::Shard& shard = table.shard_of(key);
    const Table::Locked<Access::write> locked(shard);
    const Row* row = shard.store.find(key);
    if (!row && fallback.is_none()) return atom::false_;
    Edit edit(row ? row->tuple() : Tuple(fallback));
    if (!row) edit.set(table.options().key_index, term);
    if (changes.is_tuple()) changes = self.heap().make_cons(changes, Term::nil());
    for (; changes.is_cons() && changes.head().is_tuple(2); changes = changes.tail()) {
        const Tuple change(changes.head());
        const auto index = static_cast<size_t>(change[0].small_value() - 1);
        if (!change[0].is_small()) return badarg();
        if (index >= edit.size())
            return self.runtime().has(Feature::position_cause) ? badarg().because("position"_atom) : badarg();
        if (index == table.options().key_index) return badarg().because("keypos"_atom);
        edit.set(index, change[1]);
    }
    if (!changes.is_nil()) return badarg();
    edit.commit(self.heap(), shard.store, key, row);
    return atom::true_;
}

Result update_element(Process& self, Table& table, Term key, Term changes) {
    return change_elements(self, table, key, changes, Term::none());
}

Result update_element_or_add(Process& self, Table& table, Term key, Term changes, Term fallback) {
    return table.can_hold(fallback) ? change_elements(self, table, key, changes, fallback)
                                    : badarg().because("default"_atom);
}

}  // namespace

void register_update_natives(NativeTable& table) {
    add_writer<update_counter>(table, "update_counter");
    add_writer<update_counter_or_add>(table, "update_counter");
    add_writer<update_element>(table, "update_element");
    add_writer<update_element_or_add>(table, "update_element").since(27);
}

}  // namespace purlin::stdlib::ets
