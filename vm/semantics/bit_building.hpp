#pragma once

#include "vm/code/result.hpp"

namespace purlin::vm::semantics {

/// Takes a count, and for each segment a Segment, a value and a size.
Result build_binary(Process& self, const Term* arguments);
/// An empty binary with room to append about this many bytes.
Result make_appendable(Process& self, const Term* arguments);
/// The size of a string segment, whose value is the module's string table.
inline Term pack_string_place(size_t byte_offset, size_t bytes) {
    return Term::small(byte_offset << 28 | bytes);
}

// The steps of the same, as compilers before OTP 25 emit them.
Result begin_binary(Process& self, const Term* arguments);  // a size and its unit
Result begin_append(Process& self, const Term* arguments);  // a bitstring, more bits, and the former's unit
/// Takes the bitstring, a position, a Segment, a value and a size, and gives the next position.
Result put_segment(Process& self, const Term* arguments);
Result add_sizes(Process& self, const Term* arguments);  // a + b * unit
Result utf8_size(Process& self, const Term* arguments);
Result utf16_size(Process& self, const Term* arguments);

}  // namespace purlin::vm::semantics
