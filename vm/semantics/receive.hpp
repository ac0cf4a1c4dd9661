#pragma once

#include "vm/process/process.hpp"

namespace purlin::vm::semantics {

// The steps of a `receive`; see Mailbox.

Result set_mark(Process& self, const Term* arguments);
Result bind_mark(Process& self, const Term* arguments);
Result seek_mark(Process& self, const Term* arguments);
Result skip_message(Process& self, const Term* arguments);
Result remove_message(Process& self, const Term* arguments);
Result end_receive(Process& self, const Term* arguments);

enum class Wait : uint8_t { sleep, look_again, timed_out, bad_timeout };
/// What a receive that has seen every message does about `after timeout`.
Wait begin_wait(Process& self, Term timeout);

}  // namespace purlin::vm::semantics
