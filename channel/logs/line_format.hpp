#pragma once

#include <string>
#include <string_view>

#include "channel/logs/pipe_pages.hpp"
#include "vm/support/byte_buffer.hpp"

namespace purlin::channel {

/// Appends each of `lines` with `label` before it.
void append_labelled(vm::ByteBuffer& out, std::string_view label, std::string_view lines);
void append_labelled(PipePages& out, std::string_view label, std::string_view lines);

/// Appends a JSON object for each of `lines`: `opening`, which holds the brace and other members, then
/// "line". In that, a byte that is not UTF-8 becomes U+FFFD, and "line_base64" then has the exact bytes.
void append_json_records(vm::ByteBuffer& out, std::string_view opening, std::string_view lines);

/// The members "pid", "stream" and "time" of such an opening.
std::string json_origin(int pid, std::string_view stream, int64_t microseconds);

/// Appends `text` in quotes. False if a byte had to be replaced.
bool append_json_string(vm::ByteBuffer& out, std::string_view text);

}  // namespace purlin::channel
