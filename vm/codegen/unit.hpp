#pragma once

#include <expected>
#include <mutex>
#include <string>
#include <vector>

#include "vm/code/tier_policy.hpp"
#include "vm/support/callback.hpp"

namespace purlin::vm {

/// The VM's own functions that compiled code calls.
enum class HostCall : uint8_t {
    leave_compiled_code,
    native_outcome,
    compare,
    deep_equal,
    peek_message,
    copy_bytes,
    find_callee
};

/// A word that compiled code needs and that differs from run to run, named so that any run can find it.
struct Symbol {
    enum class Kind : uint8_t {
        host,   // the HostCall `detail`
        exits,  // the unit's first ExitSite
        function,
        instruction,
        pool_word,        // the word `detail` words after the instruction
        native_function,  // of the instruction; for a call, the address of Native::on_call
    };

    Kind kind;
    uint16_t function = 0;  // an index into Unit::functions
    uint32_t instruction = 0;
    uint32_t detail = 0;

    auto operator<=>(const Symbol&) const = default;
};

/// A way from compiled code back to the interpreter.
struct Exit {
    static constexpr uint32_t nobody = UINT32_MAX;

    uint32_t function;
    uint32_t instruction;             // 0 to preempt the function at its entry
    uint32_t blame;                   // the instruction whose feedback has turned out wrong, or nobody
    uint32_t feedback;                // what that feedback was
    std::array<uint64_t, 2> unboxed;  // the tracked registers that hold the bits of a double
};

/// A function compiled with the functions that it inlines. It holds no address, so it can be cached.
struct Unit {
    std::vector<Function*> functions;  // the root first
    std::vector<Symbol> symbols;
    std::vector<Exit> exits;
    std::vector<uint32_t> entries;  // instructions of the root, or 0 for the function itself
    /// Inlined functions whose own code still runs, because they loop or call.
    std::vector<uint32_t> also_hot;
    std::string object;
};

/// What the JIT plug-in offers. One thread at a time uses it.
class Compiler {
public:
    /// Code that is ready for its place, in memory of its own.
    struct Linked {
        std::vector<uint8_t> image;
        const uint8_t* place;
        size_t symbols;  // where in the image the caller fills them in
        std::vector<Handler> entries;
    };
    /// Finds a place for so many bytes of code, or gives null.
    using Reserve = FunctionRef<const uint8_t*(size_t)>;

    virtual ~Compiler() = default;
    /// Holds `purging` while it reads code and literals. The error says why it declines.
    virtual std::expected<Unit, std::string> compile(Function& root, std::mutex& purging,
                                                     bool is_hurried) = 0;
    virtual std::expected<Linked, std::string> link(const Unit& unit, Reserve reserve) = 0;
};

/// The type of the plug-in's one export, `purlin_create_compiler`.
using CreateCompiler = Compiler* (*)();

}  // namespace purlin::vm
