#pragma once

#include <memory>
#include <span>
#include <vector>

#include "vm/code/fun_table.hpp"
#include "vm/code/module.hpp"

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
    /// A literal tuple of these immediates, a map's keys or a record's layout, which is never freed.
    Term intern_keys(std::span<const Term> keys);
    /// Decodes `function` unless that is done.
    const Body& body_of(Function& function);

    struct Versions {
        Module* current = nullptr;
        Module* old = nullptr;
        Module* awaiting_on_load = nullptr;
    };
    Versions versions(Term module) const;
    std::vector<Term> loaded_modules() const;
    /// The memory that bytecode, decoded functions and literals take.
    size_t bytes() const;

    /// Makes the modules current, or sets aside one that has an on_load function. If any still has old code
    /// in the way, it changes nothing and returns their names.
    std::vector<Term> install(std::span<std::unique_ptr<Module>> modules);
    /// Makes the module that was set aside current, or drops it. False if there is none.
    bool finish_on_load(Term module, bool keep);
    /// Makes the current version old. False if there is none, or an old one is in the way.
    bool retire(Term module);
    /// Forgets the old version, which no process may still be running.
    void purge(Term module);

private:
    struct State;

    Export& link_of(const RecordDefinition& record);
    void make_current(Versions& versions, Module& module);
    void make_old(Versions& versions);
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
/// Makes every call of `function`, local or not, go to `native`, which must outlive it. Its function
/// and data are the caller's to set; the rest is filled in.
void replace_function(Function& function, Native& native);
/// The native that `self` has called and is now running.
const Native& running_native(const Process& self);

}  // namespace purlin::vm
