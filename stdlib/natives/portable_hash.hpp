#pragma once

#include "vm/term/term.hpp"

namespace purlin::vm {
class WorkMeter;
}

namespace purlin::stdlib {

// All 32 bits of erlang:phash/2 and erlang:phash2/2. Programs store these values and compare them between
// nodes, so each step is fixed by the stock VM.

uint32_t portable_hash(vm::WorkMeter& meter, vm::Term term);
uint32_t portable_hash2(vm::WorkMeter& meter, vm::Term term);

}  // namespace purlin::stdlib
