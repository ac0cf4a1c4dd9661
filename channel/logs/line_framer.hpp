#pragma once

#include <string>
#include <string_view>

#include "vm/support/byte_buffer.hpp"

namespace purlin::channel {

/// Turns a stream of bytes into whole lines, each ending in one LF, in memory bounded by the longest line
/// allowed. How the stream is divided among calls makes no difference to the lines.
///
/// CRLF becomes LF. A lone CR lets what follows replace the line, as on a terminal. A line that is too long
/// is cut at a character boundary and marked.
class LineFramer {
public:
    static constexpr std::string_view cut_mark = "... [TRUNCATED]";

    explicit LineFramer(size_t max_line) : max_line_(max_line) {}

    /// Appends the lines that `bytes` complete to `lines`.
    void feed(std::string_view bytes, vm::ByteBuffer& lines);
    /// Ends the stream, and with it a last line that has no newline.
    void finish(vm::ByteBuffer& lines);

    /// Whether the unfinished line has been redrawn or cut, and has changed since it was last shown.
    bool has_preview() const;
    /// Appends that state as a line. If it does not change again, the line's end does not repeat it.
    void preview(vm::ByteBuffer& lines);

    /// The unfinished line, if that is ordinary text.
    std::string_view plain_start() const { return is_plain() ? line_ : std::string_view(); }

    /// The shortcut that spares copying. It takes out the unfinished line, if that is ordinary text, for the
    /// caller to put before the next bytes.
    std::string take_plain_start();
    /// How many leading bytes of `bytes` are lines that `feed` would pass unchanged, and so need not see.
    size_t plain_prefix(std::string_view bytes) const;

    size_t cut_lines() const { return cut_lines_; }

private:
    void append_text(std::string_view text);
    void end_line(vm::ByteBuffer& lines);
    void write_line(vm::ByteBuffer& lines) const;
    bool is_too_long() const { return line_.size() > max_line_; }
    bool is_plain() const { return !after_return_ && !redrawn_ && !is_too_long(); }

    size_t max_line_;
    std::string line_;   // at most one byte more than max_line_
    std::string shown_;  // the line as last previewed
    bool after_return_ = false;
    bool redrawn_ = false;
    size_t cut_lines_ = 0;
};

}  // namespace purlin::channel
