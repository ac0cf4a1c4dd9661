#pragma once

#include "vm/code/result.hpp"

namespace purlin::vm::semantics {

/// Takes a bitstring or a MatchState, and gives a MatchState.
Result start_match(Process& self, const Term* arguments);

// Each of the rest takes a MatchState and then what its comment says. One that fails leaves the position.
Result match_integer(Process& self, const Term* arguments);         // a FixedField
Result match_literal(Process& self, const Term* arguments);         // a FixedField
Result match_skip(Process& self, const Term* arguments);            // a number of bits
Result match_size(Process& self, const Term* arguments);            // a number of bits
Result match_ensure(Process& self, const Term* arguments);          // a MatchBounds
Result match_rest(Process& self, const Term* arguments);            // a Segment
Result match_segment(Process& self, const Term* arguments);         // a Segment and its size
Result match_string(Process& self, const Term* arguments);          // a binary, an offset and a size in bits
Result match_wide_character(Process& self, const Term* arguments);  // a Segment
Result set_position(Process& self, const Term* arguments);          // what get_position gave
Result match_utf8(Process& self, const Term* arguments);
Result get_position(Process& self, const Term* arguments);
/// The bits that are left, without moving on.
Result match_tail(Process& self, const Term* arguments);

}  // namespace purlin::vm::semantics
