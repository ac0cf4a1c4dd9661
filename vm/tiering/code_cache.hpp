#pragma once

#include <optional>
#include <span>

#include "vm/codegen/unit.hpp"

namespace purlin::vm {

class Storage;
struct CodeTable;

/// Units on disk, one file for each function, under $XDG_CACHE_HOME/purlin. A file that is missing, stale,
/// damaged or cannot be written costs only time. One thread at a time uses it.
///
/// A unit that has no image yet is kept as a plan: what a run has learnt, for `purlin precompile` to finish.
class CodeCache {
public:
    static constexpr size_t max_bytes = size_t{256} << 20;

    /// A file's contents.
    struct Record {
        std::string code;      // an image or a program
        std::string bindings;  // the rest of the unit
    };

    /// The files are valid only for this build, `compiler` included. Hurried code has files of its own.
    CodeCache(CodeTable& code, Storage& storage, const std::string& compiler, bool is_hurried);

    /// A packed VM has no files of its own to tell by, so it carries this as COMPILER.build.
    static std::string identify_build(const std::string& compiler);
    /// Where the unit of a module's function is kept, if it is.
    std::string path_of(std::span<const uint8_t> module_md5, size_t index) const;

    /// Also restores the feedback that the unit was compiled with.
    std::optional<Unit> load(Function& root);
    bool has(const Function& root) const { return read(path_of(root)).has_value(); }
    /// False if it could not be written.
    bool store(const Unit& unit);

    // Plans are known by their paths, since their modules need not be loaded.
    std::vector<std::string> plans() const;
    std::string plan_of(const Function& root) const { return path_of(root) + plan_suffix_; }
    std::optional<Record> read(const std::string& path) const;
    /// Replaces a plan with its compiled unit. False if that could not be written.
    bool complete(const std::string& plan, const Record& compiled);
    void discard(const std::string& plan);

private:
    std::string path_of(const Function& root) const;
    bool write(const std::string& path, const Record& record);
    void trim() const;

    CodeTable& code_;
    Storage& storage_;
    std::string folder_;  // empty if there is no safe one
    std::string build_;
    std::string plan_suffix_;  // names the build, since another machine may share the folder
    size_t stores_ = 0;
};

}  // namespace purlin::vm
