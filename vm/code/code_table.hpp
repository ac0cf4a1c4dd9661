#pragma once

#include <memory>
#include <span>
#include <vector>

#include "vm/code/fun_table.hpp"
#include "vm/code/module.hpp"
#include "vm/support/callback.hpp"

namespace purlin::vm {

class ExportTable;
class NativeTable;

/// A runtime's natives, and the current and old version of each module. Safe to use from any thread.
class CodeTable {
public:
    CodeTable(Runtime& runtime, const NativeTable& natives);
    ~CodeTable();

    Runtime& runtime() const { return runtime_; }

    Native* find_native(Term module, Term name, uint32_t arity) const;
    bool has_natives_in(Term module) const;
    /// Null if no code has named it.
    Export* find_export(const Mfa& mfa) const;
    Export& intern_export(const Mfa& mfa);
    FunEntry& intern_fun(const LocalFunId& id);
    /// The record as the current version of its module declares it, or null.
    const RecordDefinition* find_record(Term module, Term name) const;
    /// A literal tuple of these immediates, a map's keys or a record's layout, which is never freed.
    Term intern_keys(std::span<const Term> keys);
    /// Decodes `function` unless that is done.
    const Body& body_of(Function& function);

    struct Versions {
        Module* current = nullptr;
        Module* old = nullptr;
        Module* awaiting_on_load = nullptr;
        Module* rejected = nullptr;  // its on_load has failed, and it has yet to be purged
    };
    Versions versions(Term module) const;
    std::vector<Term> loaded_modules() const;
    /// The memory that bytecode, decoded functions and literals take.
    size_t bytes() const;

    /// Makes the modules current, or sets aside one that has an on_load function. If any still has old code
    /// in the way, it changes nothing and returns their names.
    std::vector<Term> install(std::span<std::unique_ptr<Module>> modules);
    /// Makes the module that was set aside current, or rejects it. False if there is none.
    bool finish_on_load(Term module, bool keep);
    /// Makes the current version old. False if there is none, or an old one is in the way.
    bool retire(Term module);

    // A purge shuts the last way into some code, which is its funs. OTP's purger then asks each process
    // whether it runs that code, and either ends those that do and completes the purge, or calls it off.

    enum class Unwanted : uint8_t { old, rejected };
    /// False if the module has no such version.
    bool begin_purge(Term module, Unwanted which);
    void end_purge(bool discards);
    /// The version that no process should be running: the one being purged, or else the old one.
    const Module* unwanted_version(Term module) const;
    /// Where a call of a fun goes: null for nowhere, and nothing while a purge has yet to decide that.
    std::optional<const Callee*> target_of(const FunEntry& fun) const;
    /// Calls `proceed` once no purge is under way.
    void after_purge(Callback<void()> proceed);

private:
    struct State;

    Export& link_of(const RecordDefinition& record);
    void make_current(Versions& versions, Module& module);
    void make_old(Versions& versions);
    void close_funs(const Module& module);
    void discard(Module& module);

    Runtime& runtime_;
    std::unique_ptr<ExportTable> exports_;
    std::unique_ptr<State> state_;
};

/// A way into a function that passes by whatever has replaced it. Its handler is EntryPoints::function_body.
struct FunctionBody : Callee {
    FunctionBody() { type = Type::body; }
    const Instruction* entry = nullptr;
};

/// Fills in all of `native` but its `function` and `data`.
void set_up_native(Native& native, const Mfa& mfa);
/// A native that no code can name, at which the VM puts a process. `mfa` is how that shows.
struct InternalNative : Native {
    InternalNative(const Mfa& shown, NativeFunction work) {
        set_up_native(*this, shown);
        set_function(work);
    }
};

/// Makes every call of `function`, local or not, go to `native`, which must outlive it. Its function
/// and data are the caller's to set; the rest is filled in.
void replace_function(Function& function, Native& native);
/// The native that `self` has called and is now running.
const Native& running_native(const Process& self);

}  // namespace purlin::vm
