#include "channel/logs/line_framer.hpp"

#include "channel/lines/lines.hpp"

namespace purlin::channel {
namespace {

/// The largest size up to `limit` that does not end inside a UTF-8 character. `text` is longer than `limit`.
size_t character_boundary(std::string_view text, size_t limit) {
    constexpr size_t max_continuations = 3;
    for (size_t back = 0; back <= max_continuations && back <= limit; ++back) {
        const auto byte = static_cast<uint8_t>(text[limit - back]);
        if ((byte & 0xC0) == 0x80) continue;
        return static_cast<size_t>(std::countl_one(byte)) > back ? limit - back : limit;
    }
    return limit;
}

}  // namespace

void LineFramer::feed(std::string_view bytes, vm::ByteBuffer& lines) {
    for (;;) {
        const size_t newline = bytes.find('\n');
        std::string_view text = bytes.substr(0, newline);
        for (size_t at = text.find('\r'); at != std::string_view::npos; at = text.find('\r')) {
            append_text(text.substr(0, at));
            after_return_ = true;
            text.remove_prefix(at + 1);
        }
        append_text(text);
        if (newline == std::string_view::npos) return;
        end_line(lines);
        bytes.remove_prefix(newline + 1);
    }
}

void LineFramer::finish(vm::ByteBuffer& lines) {
    if (!line_.empty()) end_line(lines);
    after_return_ = false;
}

bool LineFramer::has_preview() const { return !is_plain() && !line_.empty() && line_ != shown_; }

void LineFramer::preview(vm::ByteBuffer& lines) {
    if (!has_preview()) return;
    write_line(lines);
    shown_ = line_;
}

std::string LineFramer::take_plain_start() { return is_plain() ? std::exchange(line_, {}) : std::string(); }

size_t LineFramer::plain_prefix(std::string_view bytes) const {
    if (!is_plain() || !line_.empty()) return 0;
    bytes = bytes.substr(0, bytes.find('\r'));
    // No line is too long if every stretch of that length holds a newline, so most lines are never looked at.
    size_t checked = 0;
    while (const size_t step = whole_lines_size(bytes.substr(checked, max_line_ + 1))) checked += step;
    return checked;
}

void LineFramer::append_text(std::string_view text) {
    if (text.empty()) return;
    if (std::exchange(after_return_, false)) {
        line_.clear();
        redrawn_ = true;
    }
    line_.append(text.substr(0, max_line_ + 1 - line_.size()));
}

void LineFramer::end_line(vm::ByteBuffer& lines) {
    if (shown_.empty() || line_ != shown_) write_line(lines);
    if (is_too_long()) ++cut_lines_;
    line_.clear();
    shown_.clear();
    after_return_ = redrawn_ = false;
}

void LineFramer::write_line(vm::ByteBuffer& lines) const {
    if (is_too_long()) {
        lines.append(std::string_view(line_).substr(0, character_boundary(line_, max_line_)));
        lines.append(cut_mark);
    } else {
        lines.append(line_);
    }
    lines.push_back('\n');
}

}  // namespace purlin::channel
