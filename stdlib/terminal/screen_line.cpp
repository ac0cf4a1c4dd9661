#include "stdlib/terminal/screen_line.hpp"

#include <algorithm>
#include <array>
#include <clocale>
#include <cstdio>
#include <cwchar>
#include <tuple>

#include "vm/term/text.hpp"

namespace purlin::stdlib {
namespace {

constexpr char32_t escape = 0x1B;
constexpr char32_t delete_key = 0x7F;
constexpr char32_t first_latin1_letter = 0xA0;
constexpr size_t tab_width = 8;
/// Output that never ends its line is forgotten past this, and can no longer be edited.
constexpr size_t max_cells = size_t{1} << 16;

size_t width_of(char32_t character) {
    static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
    locale_t former = uselocale(utf8);
    const int width = wcwidth(static_cast<wchar_t>(character));
    uselocale(former);
    return width < 0 ? 1 : static_cast<size_t>(width);
}

size_t count_characters(std::string_view text) {
    return static_cast<size_t>(std::ranges::count_if(text, [](char byte) { return (byte & 0xC0) != 0x80; }));
}

}  // namespace

void ScreenLine::put(std::string_view text) { write(text, cut_tail(count_characters(text))); }

void ScreenLine::insert(std::string_view text) { write(text, cut_tail(0)); }

void ScreenLine::move(int count) {
    const auto target = static_cast<ptrdiff_t>(cursor_) + count;
    go_to(static_cast<size_t>(std::clamp<ptrdiff_t>(target, 0, std::ssize(cells_))));
}

void ScreenLine::erase(int count) {
    const size_t start = cursor_;
    if (count < 0) move(count);
    write("", cut_tail(count < 0 ? start - cursor_ : static_cast<size_t>(count)));
}

/// Clears the screen from the cursor on, and returns what stood there after the first `skipped` characters.
std::vector<ScreenLine::Cell> ScreenLine::cut_tail(size_t skipped) {
    if (cursor_ == cells_.size()) return {};
    std::vector<Cell> tail(
        cells_.begin() + static_cast<ptrdiff_t>(std::min(cursor_ + skipped, cells_.size())), cells_.end());
    end_column_ = column_of(cursor_);
    cells_.resize(cursor_);
    output_ += "\x1B[J";
    return tail;
}

void ScreenLine::write(std::string_view text, const std::vector<Cell>& tail) {
    const size_t start = end_column_;
    for (auto rest = vm::as_bytes(text); !rest.empty();) {
        const vm::DecodedCharacter next = vm::decode_utf8(rest);
        if (cells_.size() >= max_cells) cells_.clear();
        draw(next.size != 0 ? next.code_point : rest[0]);
        rest = rest.subspan(std::max(next.size, 1U));
    }
    const size_t after_text = cells_.size();
    for (const Cell& cell : tail) draw(cell.character);
    // A terminal leaves its cursor in the last column until another character comes.
    if (end_column_ != start && end_column_ != 0 && end_column_ % columns == 0) output_ += " \b";
    cursor_ = cells_.size();
    go_to(after_text);
}

void ScreenLine::draw(char32_t character) {
    if (character == '\n' || character == '\r') {
        output_ += static_cast<char>(character);
        cells_.clear();
        end_column_ = 0;
        escape_ = Escape::none;
        return;
    }
    cells_.push_back({character, end_column_});
    if (continues_escape(character))
        vm::append_utf8(output_, character);
    else
        end_column_ += draw_visible(character);
}

/// Escape sequences, such as colours, pass through and take no room.
bool ScreenLine::continues_escape(char32_t character) {
    const Escape former = escape_;
    if (character == escape)
        escape_ = Escape::begun;
    else if (former == Escape::begun && (character == '[' || character == ']'))
        escape_ = character == '[' ? Escape::control_sequence : Escape::string;
    else if (former == Escape::begun || (former == Escape::string ? character == '\a' : character >= '@'))
        escape_ = Escape::none;
    return former != Escape::none || escape_ != Escape::none;
}

size_t ScreenLine::draw_visible(char32_t character) {
    const size_t start = output_.size();
    if (character == '\t') {
        output_.append(tab_width - end_column_ % tab_width, ' ');
    } else if (character < ' ' || character == delete_key) {
        output_ += {'^', static_cast<char>(character ^ '@')};
    } else if (character < delete_key ||
               (!unicode && character >= first_latin1_letter && character <= UINT8_MAX)) {
        output_ += static_cast<char>(character);
    } else if (unicode && character >= first_latin1_letter) {
        vm::append_utf8(output_, character);
        const size_t width = width_of(character);
        const size_t room = columns - end_column_ % columns;
        return width > room ? width + room : width;  // a wide character is not split over two rows
    } else {
        std::array<char, 16> spelt{};
        std::ignore = std::snprintf(spelt.data(), spelt.size(), character > UINT8_MAX ? "\\x{%X}" : "\\%o",
                                    unsigned{character});
        output_ += spelt.data();
    }
    return output_.size() - start;
}

void ScreenLine::go_to(size_t index) {
    const auto step = [this](size_t from, size_t to, char backward, char forward) {
        if (from != to)
            output_ += "\x1B[" + std::to_string(from > to ? from - to : to - from) +
                       (from > to ? backward : forward);
    };
    const size_t from = column_of(cursor_);
    const size_t to = column_of(index);
    step(from / columns, to / columns, 'A', 'B');
    step(from % columns, to % columns, 'D', 'C');
    cursor_ = index;
}

}  // namespace purlin::stdlib
