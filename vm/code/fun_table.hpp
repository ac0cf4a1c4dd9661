#pragma once

#include "vm/term/fun.hpp"

namespace purlin::vm {

class Runtime;

// For code that makes funs and records from their descriptions. Safe to call from any thread.

/// The entry of `fun module:name/arity`.
const FunEntry& external_fun_entry(Runtime& runtime, Term module, Term name, uint32_t arity);

/// The equal layout that loaded code uses, for which its instructions are quick; else `layout` itself.
Term shared_record_layout(Runtime& runtime, Term layout);

struct LocalFunId {
    Term module;
    std::array<uint8_t, 16> module_md5;
    uint32_t index;
    uint32_t old_uniq;
    uint32_t arity;
    uint32_t captured_count;
};
/// The entry of a local fun, which becomes callable when that very code is loaded.
const FunEntry& local_fun_entry(Runtime& runtime, const LocalFunId& id);

}  // namespace purlin::vm
