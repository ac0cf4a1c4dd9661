#pragma once

#include <map>
#include <optional>
#include <unordered_map>

#include "vm/code/export_table.hpp"
#include "vm/support/callback.hpp"

namespace purlin::vm {

/// The versions of each module, and which of them its exports and funs lead to. It only keeps the books: a
/// module that it gives up goes to `discard_module`. Safe to use from any thread.
class ModuleTable {
public:
    ModuleTable(const EntryPoints& entry_points, ExportTable& exports)
        : entry_points_(entry_points), exports_(exports) {}

    struct Versions {
        Module* current = nullptr;
        Module* old = nullptr;
        Module* awaiting_on_load = nullptr;
        Module* rejected = nullptr;  // its on_load has failed, and it has yet to be purged
    };
    Versions versions(Term module) const;
    /// Of the modules that have a current version.
    std::vector<Term> names() const;
    /// The memory that bytecode, decoded functions and literals take.
    size_t bytes() const;

    struct Installed {
        std::vector<Term> not_purged;
        Module* displaced = nullptr;  // an earlier one that was still waiting for its on_load function
    };
    /// Makes the modules current, or sets aside one that has an on_load function. If any still has old code
    /// in the way, it changes nothing.
    Installed install(std::span<std::unique_ptr<Module>> modules);
    /// Makes the module that was set aside current, or rejects it; nothing if there is none. Gives the
    /// version that this displaces, or null.
    [[nodiscard]] std::optional<Module*> finish_on_load(Term module, bool keep);
    /// Makes the current version old. False if there is none, or an old one is in the way.
    bool retire(Term module);

    // A purge shuts the last way into some code, which is its funs. OTP's purger then asks each process
    // whether it runs that code, and either ends those that do and completes the purge, or calls it off.

    enum class Unwanted : uint8_t { old, rejected };
    /// False if the module has no such version.
    bool begin_purge(Term module, Unwanted which);
    /// Gives the module if it is now to be discarded.
    [[nodiscard]] Module* end_purge(bool discards);
    /// The version that no process should be running: the one being purged, or else the old one.
    const Module* unwanted_version(Term module) const;
    /// Where a call of a fun goes: null for nowhere, and nothing while a purge has yet to decide that.
    std::optional<const Callee*> target_of(const FunEntry& fun) const;
    /// Calls `proceed` once no purge is under way.
    void after_purge(Callback<void()> proceed);

    /// Held while a module's bytecode and literals are read to decode a function.
    std::mutex& bytecode_mutex() const { return bytecode_mutex_; }
    void drop_bytecode(Module& module);

    /// Gives up a purged module that no process runs. It must outlive the time slices that are under way.
    std::shared_ptr<Module> forget(const Module& module);
    /// How often that has happened. While this stays the same, an address that a stack held is good.
    uint64_t forgotten() const { return forgotten_.load(); }
    /// Whether there still is an instruction at `address`. It searches all code.
    bool has_instruction_at(Word address) const;

private:
    Export& link_of(const RecordDefinition& record);
    void link_functions(Module& module);
    void make_current(Versions& versions, Module& module);
    void make_old(Versions& versions);
    void close_funs(const Module& module);
    Module* displace(Module* module);

    const EntryPoints& entry_points_;
    ExportTable& exports_;
    mutable std::mutex bytecode_mutex_;
    mutable std::mutex mutex_;
    std::unordered_map<Word, Versions> versions_;
    std::map<const Module*, std::shared_ptr<Module>> modules_;
    std::atomic<uint64_t> forgotten_ = 0;
    Module* being_purged_ = nullptr;
    std::vector<Callback<void()>> waiting_;  // for the purge to end; at most one for each process
};

}  // namespace purlin::vm
