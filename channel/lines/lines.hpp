#pragma once

#include <cstring>
#include <string_view>

namespace purlin::channel {

// "Lines" are bytes in which every line, the last too, ends in a newline.

/// The bytes of `text` up to and including its last newline.
inline size_t whole_lines_size(std::string_view text) {
    const void* newline = text.empty() ? nullptr : memrchr(text.data(), '\n', text.size());
    return newline ? static_cast<size_t>(static_cast<const char*>(newline) - text.data()) + 1 : 0;
}

/// Calls `visit` with each line, without its newline.
template <typename Visit>
void for_each_line(std::string_view lines, Visit&& visit) {
    for (size_t end = lines.find('\n'); end != std::string_view::npos; end = lines.find('\n')) {
        visit(std::string_view(lines.data(), end));
        lines.remove_prefix(end + 1);
    }
}

size_t count_lines(std::string_view text);

/// The last lines that number at most `max_lines` and fit `max_bytes`; but at least one, if there is any.
std::string_view last_lines(std::string_view lines, size_t max_lines, size_t max_bytes);

/// Whether at most `max_edits` insertions, deletions and replacements of bytes turn `one` into `other`.
bool within_edit_distance(std::string_view one, std::string_view other, size_t max_edits);

}  // namespace purlin::channel
