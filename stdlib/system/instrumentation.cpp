#include "stdlib/natives/arguments.hpp"
#include "stdlib/system/system_natives.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

// Purlin builds neither coverage counters nor breakpoints into code. OTP allows for a VM without them, and
// `cover` then instruments the source instead.

Term is_supported(Process& /*self*/) { return atom::false_; }
Result refuse_coverage(Process& /*self*/, const Term* /*arguments*/) { return badarg(); }
Result refuse_debugging(Process& /*self*/, const Term* /*arguments*/) { return raise("undef"_atom); }

Result debug_info(Process& self, Atom module) {
    return self.runtime().code().modules.versions(module).current ? "none"_atom : badarg();
}

using NameAndArity = std::pair<std::string_view, uint32_t>;
constexpr NameAndArity coverage_functions[] = {{"get_coverage", 2},
                                               {"get_coverage_mode", 0},
                                               {"get_coverage_mode", 1},
                                               {"reset_coverage", 1},
                                               {"set_coverage_mode", 1}};
constexpr NameAndArity debugger_functions[] = {{"breakpoint", 3},
                                               {"breakpoints", 1},
                                               {"breakpoints", 3},
                                               {"instrumentations", 0},
                                               {"peek_stack_frame_slot", 4},
                                               {"peek_xreg", 3},
                                               {"register", 1},
                                               {"stack_frames", 2},
                                               {"toggle_instrumentations", 1},
                                               {"unregister", 2},
                                               {"whereis", 0},
                                               {"xregs_count", 1}};

}  // namespace

void register_instrumentation_natives(NativeTable& table) {
    table.add<is_supported>("code", "coverage_support").since(27);
    for (const auto& [name, arity] : coverage_functions)
        table.add("code", name, arity, refuse_coverage).since(27);
    table.add<debug_info>("code", "get_debug_info").since(28);
    table.add<is_supported>("erl_debugger", "supported").since(28);
    for (const auto& [name, arity] : debugger_functions)
        table.add("erl_debugger", name, arity, refuse_debugging).since(28);
    table.add("erts_internal", "notify_breakpoint_hit", 3, refuse_debugging).since(28);
}

}  // namespace purlin::stdlib
