#pragma once

#include <map>
#include <mutex>
#include <tuple>

#include "vm/term/fun.hpp"

namespace purlin::vm {

struct LocalFunId {
    Term module;
    std::array<uint8_t, 16> module_md5;
    uint32_t index;
    uint32_t old_uniq;
    uint32_t arity;
    uint32_t captured_count;
};

/// The entries of the local funs in all code that has been loaded. A fun may be anywhere, so they stay. Safe
/// to use from any thread.
class FunTable {
public:
    /// The entry is callable while that very code is loaded.
    FunEntry& intern(const LocalFunId& id);
    /// The entry of the same local fun as `like`; null if no code that makes it has been loaded.
    const FunEntry* find(const FunEntry& like);

private:
    using Key = std::tuple<Word, uint32_t, uint32_t, uint32_t, std::array<uint8_t, 16>>;

    std::mutex mutex_;
    std::map<Key, FunEntry> entries_;
};

}  // namespace purlin::vm
