#include "vm/code/fun_table.hpp"

namespace purlin::vm {

FunEntry& FunTable::intern(const LocalFunId& id) {
    const std::scoped_lock lock(mutex_);
    // The counts are part of the key, so that a forged fun can never enter code with the wrong arguments.
    const auto [found, is_new] =
        entries_.try_emplace({id.module.raw(), id.index, id.arity, id.captured_count, id.module_md5});
    FunEntry& entry = found->second;
    if (is_new) {
        entry.module = id.module;
        entry.module_md5 = id.module_md5;
        entry.index = id.index;
        entry.old_uniq = id.old_uniq;
        entry.arity = id.arity;
        entry.captured_count = id.captured_count;
    }
    return entry;
}

const FunEntry* FunTable::find(const FunEntry& like) {
    const std::scoped_lock lock(mutex_);
    const auto found =
        entries_.find({like.module.raw(), like.index, like.arity, like.captured_count, like.module_md5});
    return found == entries_.end() ? nullptr : &found->second;
}

}  // namespace purlin::vm
