#pragma once

#include "vm/process/process.hpp"

namespace purlin::vm {

// What the VM itself tells OTP's logger.

void report_error(Process& self, std::string_view format, Term arguments);
void report_crash(Process& self, Term reason);
void report_heap_limit(Process& self, size_t words);
/// Goes straight to stderr, as the logger would need memory.
void report_lack_of_memory(const Process& self);

}  // namespace purlin::vm
