#pragma once

#include "vm/code/fun_table.hpp"
#include "vm/code/module_table.hpp"
#include "vm/code/shape_table.hpp"

namespace purlin::vm {

class TierPolicy;

/// A runtime's code.
struct CodeTable {
    CodeTable(const EntryPoints& handlers, const NativeList& natives, Release otp)
        : entry_points(handlers), release(otp), exports(handlers, natives, otp), modules(handlers, exports) {}

    /// The entry that stands for `fun`'s code, which is `fun` unless that is a stranger whose code is known.
    const FunEntry& known_entry(const FunEntry& fun) {
        if (!fun.is_stranger) return fun;
        if (!fun.is_external) {
            const FunEntry* known = funs.find(fun);
            return known ? *known : fun;
        }
        const Export* known = exports.find({fun.module, fun.name, fun.arity});
        return known ? known->link : fun;
    }

    const EntryPoints& entry_points;
    const Release release;
    ExportTable exports;
    FunTable funs;
    ShapeTable shapes;
    ModuleTable modules;
    TierPolicy* tiers = nullptr;  // set once, before any process runs
};

}  // namespace purlin::vm
