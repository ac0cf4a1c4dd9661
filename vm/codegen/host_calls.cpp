#include "vm/codegen/host_calls.hpp"

#include <cstring>

#include "vm/code/code_table.hpp"
#include "vm/code/raising_natives.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/process/process.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/compare.hpp"

namespace purlin::vm {
namespace {

int64_t compare_terms(Term left, Term right) { return compare(left, right); }
Word are_equal(Term left, Term right) { return exactly_equal(left, right) ? 1 : 0; }

Term peek_message(Process& self) {
    try {
        return self.mailbox.peek(self.heap());
    } catch (const std::bad_alloc&) {
        self.doom(atom::system_limit);
        return Term::none();
    }
}

const Callee* find_callee(Process& self, Term module, Term name, uint64_t arity) {
    const Export* found = self.runtime().code().exports.find({module, name, static_cast<uint32_t>(arity)});
    const Callee* callee = found ? found->target() : nullptr;
    return callee && !blames_caller(*callee) ? callee : nullptr;  // the interpreter makes the other calls
}

}  // namespace

Word address_of(HostCall call) {
    switch (call) {
        case HostCall::leave_compiled_code: return reinterpret_cast<Word>(entry_points.leave_compiled_code);
        case HostCall::native_outcome: return reinterpret_cast<Word>(entry_points.native_outcome);
        case HostCall::compare: return reinterpret_cast<Word>(compare_terms);
        case HostCall::deep_equal: return reinterpret_cast<Word>(are_equal);
        case HostCall::peek_message: return reinterpret_cast<Word>(peek_message);
        case HostCall::copy_bytes: return reinterpret_cast<Word>(std::memcpy);
        case HostCall::find_callee: return reinterpret_cast<Word>(find_callee);
    }
    std::unreachable();
}

}  // namespace purlin::vm
