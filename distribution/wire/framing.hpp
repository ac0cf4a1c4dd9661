#pragma once

#include <cstddef>
#include <cstdint>

// After the handshake a connection carries frames: four bytes of length, and then one of
//
//     nothing                                                              a tick
//     'p'  131 control  [131 payload]                                      for peers without headers
//     131 'D'  atoms  control  [payload]                                   a whole message
//     131 'E'  sequence:64  fragments:64  atoms  control  part of payload  its first fragment
//     131 'F'  sequence:64  fragments left:64  part of payload             the others, counting down to 1

namespace purlin::distribution::framing {

inline constexpr uint8_t pass_through = 'p', whole = 'D', first_fragment = 'E', later_fragment = 'F';
inline constexpr size_t length_bytes = 4;
inline constexpr size_t fragment_header_bytes = 18;

/// The most that a message may take once encoded, in either direction.
inline constexpr size_t max_message_bytes = (size_t{1} << 31) - 1024;

}  // namespace purlin::distribution::framing
