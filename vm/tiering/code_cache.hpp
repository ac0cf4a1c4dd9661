#pragma once

#include <optional>

#include "vm/codegen/unit.hpp"

namespace purlin::vm {

class Storage;
struct CodeTable;

/// Compiled units on disk, one file for each function, under $XDG_CACHE_HOME/purlin. A file that is missing,
/// stale, damaged or cannot be written costs only time. One thread at a time uses it.
class CodeCache {
public:
    static constexpr size_t max_bytes = size_t{256} << 20;

    /// The files are valid only for this build, `plug_in` included. Hurried code has files of its own.
    CodeCache(CodeTable& code, Storage& storage, const std::string& plug_in, bool is_hurried);

    /// Also restores the feedback that the unit was compiled with.
    std::optional<Unit> load(Function& root);
    /// False if it could not be written.
    bool store(const Unit& unit);

private:
    std::string path_of(const Function& root) const;
    void trim() const;

    CodeTable& code_;
    Storage& storage_;
    std::string folder_;  // empty if there is no safe one
    std::string build_;
    size_t stores_ = 0;
};

}  // namespace purlin::vm
