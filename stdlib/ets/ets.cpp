#include "stdlib/ets/ets.hpp"

#include "stdlib/ets/natives.hpp"

namespace purlin::stdlib {

void register_ets_natives(vm::NativeTable& table) {
    ets::register_table_natives(table);
    ets::register_object_natives(table);
    ets::register_update_natives(table);
    ets::register_select_natives(table);
    ets::register_spec_natives(table);
}

EtsUsage ets_usage(vm::Runtime& runtime) {
    const auto tables = runtime.service<ets::Catalogue>().all();
    EtsUsage usage{tables.size(), 0};
    for (const auto& table : tables) usage.bytes += table->usage().words * sizeof(vm::Term);
    return usage;
}

}  // namespace purlin::stdlib
