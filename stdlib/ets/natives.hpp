#pragma once

#include "stdlib/ets/catalogue.hpp"
#include "vm/process/native.hpp"

// What the files of ETS natives share.

namespace purlin::stdlib::ets {

inline Term end_of_table() { return "$end_of_table"_atom; }

/// The table, living or deleted, that `id` names; null if there is none.
inline Table* find_table(Process& self, Term id) {
    return id.is_atom() ? Catalogue::find_named(self.runtime(), id) : resource_cast<Table>(id);
}

/// The error for an `id` that find_table does not know.
inline Result no_such_table(Term id) { return badarg().because(id.is_atom() ? "id"_atom : "type"_atom); }

/// Lets a process past every table's protection; see erts_internal:ets_super_user/1.
struct Privilege final : Attachment {
    bool is_held = false;
};

/// Calls `use` with the table that `id` names, if `self` may access it so.
template <Access Mode, typename Use>
Result with_table(Process& self, Term id, Use&& use) {
    Table* table = find_table(self, id);
    if (!table) [[unlikely]]
        return no_such_table(id);
    if (const Term owner = table->owner.load(std::memory_order_relaxed); owner != self.pid()) {
        if (owner.is_none()) return badarg().because("id"_atom);
        constexpr Protection strictest = Mode == Access::write ? Protection::public_ : Protection::protected_;
        if (table->protection.load(std::memory_order_relaxed) > strictest &&
            !self.attachment<Privilege>().is_held)
            return badarg().because("access"_atom);
    }
    Result result = Term::none();
    const bool is_late = Table::comes_too_late([&] { result = use(*table); });
    // A selection that has moved to a fiber checks for itself when it ends.
    return is_late && (result.is_ok() || result.status == Status::error) ? badarg().because("id"_atom)
                                                                         : result;
}

/// Makes a native of a function that takes a table in place of its identifier.
template <Access Mode, auto Function>
struct TableNative;
template <Access Mode, typename Returned, typename... Rest, Returned (*Function)(Process&, Table&, Rest...)>
struct TableNative<Mode, Function> {
    static Result call(Process& self, Term id, Rest... rest) {
        return with_table<Mode>(self, id,
                                [&](Table& table) -> Result { return Function(self, table, rest...); });
    }
};

template <auto Function>
NativeTable::Entry& add_reader(NativeTable& table, std::string_view name) {
    return table.add<&TableNative<Access::read, Function>::call>("ets", name);
}
template <auto Function>
NativeTable::Entry& add_writer(NativeTable& table, std::string_view name) {
    return table.add<&TableNative<Access::write, Function>::call>("ets", name);
}

/// Copies of a key's objects, oldest first, in front of `tail`.
inline Term copy_rows(Heap& heap, const Row* newest, Term tail = Term::nil()) {
    for (const Row* row = newest; row; row = row->older) tail = heap.make_cons(row->copy_to(heap), tail);
    return tail;
}

void register_object_natives(NativeTable& table);
void register_select_natives(NativeTable& table);
void register_spec_natives(NativeTable& table);
void register_table_natives(NativeTable& table);
void register_update_natives(NativeTable& table);

}  // namespace purlin::stdlib::ets
