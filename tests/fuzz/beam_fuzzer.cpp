// Any bytes either load, decode and verify, or are refused with a reason.

#include <cstdlib>

#include "vm/assembly.hpp"
#include "vm/code/code_table.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/loader/loader.hpp"
#include "vm/process/native.hpp"
#include "vm/semantics/operators.hpp"

using namespace purlin::vm;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    static const NativeTable natives = [] {
        NativeTable table;
        semantics::register_operators(table);
        semantics::register_guard_functions(table);
        return table;
    }();
    // A runtime keeps every export and fun that it has heard of, so none serves for long.
    constexpr size_t inputs_per_runtime = 1000;
    static size_t inputs = 0;
    static Runtime* runtime = nullptr;
    if (inputs++ % inputs_per_runtime == 0)
        delete std::exchange(runtime,
                             make_runtime({.schedulers = 0, .jit = JitMode::off}, natives).release());
    try {
        const std::unique_ptr<Module> module = load_module(*runtime, {data, size});
        for (Function& function : module->functions()) {
            if (decode_function(runtime->code(), function)->instructions.empty()) std::abort();
        }
    } catch (const BadBeam& error) {
        if (*error.what() == '\0') std::abort();
    }
    return 0;
}
