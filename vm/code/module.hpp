#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "vm/code/entry_points.hpp"
#include "vm/code/operand_facts.hpp"
#include "vm/term/fun.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {

struct Module;

/// A function's decoded instructions. The first is its function_start.
struct Body {
    std::span<const Instruction> instructions;
    const Instruction* entry = nullptr;
    std::vector<uint32_t> locations;  // for each instruction, an index into Module::locations
    std::unique_ptr<Word[]> storage;

    size_t index_of(const Instruction* instruction) const {
        return static_cast<size_t>(instruction - instructions.data());
    }
};

/// A bytecode function. It is decoded on its first call.
struct Function : Callee {
    const Body* body() const { return decoded.load(std::memory_order_acquire); }
    /// Makes every call, local or not, go to `native`, which must outlive this function.
    void replace_with(const Native& native, const EntryPoints& entry_points) {
        replacement = &native;
        set_entries(entry_points.replaced_function);
    }

    std::atomic<const Instruction*> entry = nullptr;  // the body's, one load nearer
    std::atomic<uint32_t> calls_until_hot = 0;  // the interpreter counts it down, roughly, and stops at 0
    std::atomic<uint32_t> failed_guards = 0;
    std::atomic<bool> is_traced = false;
    // Tiering's own, under its lock.
    bool is_queued = false;
    bool is_declined = false;
    uint8_t compilations = 0;
    uint16_t heat = 0;           // how many times the countdown has run out
    uint16_t heat_to_pay = 0;    // at which compiling it is worth the time; 0 until it has been planned
    uint32_t baseline_size = 0;  // the instructions that had run when baseline code was last made
    uint32_t entry_label = 0;
    uint32_t code_begin = 0;  // its bytes in Module::code
    uint32_t code_end = 0;
    Module* module = nullptr;
    std::atomic<const Native*> replacement = nullptr;
    std::atomic<const Body*> decoded = nullptr;

    ~Function() { delete body(); }
};

/// A way into a function that passes by whatever has replaced it. Its handler is EntryPoints::function_body.
struct FunctionBody : Callee {
    FunctionBody() { type = Type::body; }
    const Instruction* entry = nullptr;
};

/// A native record as a module declares it.
struct RecordDefinition {
    Term layout;                 // a RecordLayout that is never freed
    std::vector<Term> defaults;  // literals of the module; none for a field without one
};

/// The link between callers of M:F/A and whatever is loaded under that name. As a Callee it stands in for
/// the function while there is none.
struct Export : Callee {
    Callee* target() const { return link.target.load(std::memory_order_acquire); }
    bool is_defined() const { return target() != this; }

    FunEntry link;
    Native* native = nullptr;  // which no module's function displaces
    /// Under arity 0: the record of this name in the module's current version, if any.
    std::atomic<const RecordDefinition*> record = nullptr;
};

struct SourceLocation {
    uint32_t file;  // an index into Module::files
    uint32_t line;  // 0 if unknown
};

struct Lambda {
    Function* function;
    FunEntry* entry;
};

/// One version of a module. After a purge it is freed once no process or compiler can be using it; whatever
/// else refers to it for longer shares in owning it.
struct Module : std::enable_shared_from_this<Module> {
    Function* function_at(uint32_t entry_label) const;
    Function* find_function(Term function_name, uint32_t arity) const;
    std::span<Function> functions() const { return {function_storage.get(), function_count}; }

    Term name = Term::none();
    std::array<uint8_t, 16> md5{};
    std::unique_ptr<Function[]> function_storage;
    size_t function_count = 0;
    std::vector<Function*> by_label;
    std::vector<Function*> exports;
    std::vector<Lambda> lambdas;
    std::vector<RecordDefinition> records;
    Function* on_load = nullptr;
    bool loads_nifs = false;
    /// Whether it is one of OTP's in which the VM is to replace each function that only calls nif_error.
    bool expects_natives = false;

    std::vector<uint8_t> code;
    std::vector<Term> atoms;  // the first is [], as in operands
    std::vector<Mfa> imports;
    std::vector<Fact> type_facts;  // for each entry of the type table
    std::vector<Term> literals;
    std::vector<std::pair<uint32_t, uint32_t>>
        large_integers;           // an operand's offset in `code`, and its literal
    Term strings = Term::none();  // the string table, as a literal binary
    std::unique_ptr<LiteralArea> literal_area;

    std::vector<SourceLocation> locations;
    std::vector<std::string> files;
    std::vector<uint8_t> attributes;  // in the external format
    std::vector<uint8_t> compile_info;
    std::atomic<bool> is_purged = false;
    std::vector<std::shared_ptr<void>> tracepoints;  // tracing's own, under its lock
};

}  // namespace purlin::vm
