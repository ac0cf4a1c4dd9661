#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace purlin::stdlib {

/// The line that a terminal's cursor is on, which may wrap over several rows. It turns edits, counted in
/// characters, into the ANSI sequences that show them.
class ScreenLine {
public:
    /// Writes UTF-8 `text` over what is at the cursor. A line end starts a new line.
    void put(std::string_view text);
    void insert(std::string_view text);
    void move(int count);
    /// Removes characters after the cursor, or for a negative `count` before it.
    void erase(int count);
    /// What to send to the terminal for the edits since the last call.
    std::string take_output() { return std::exchange(output_, {}); }

    size_t columns = 80;
    bool unicode = true;  // otherwise the terminal shows Latin-1

private:
    struct Cell {
        char32_t character;
        size_t column;  // where it starts, counted through the rows
    };
    enum class Escape : uint8_t { none, begun, control_sequence, string };

    void write(std::string_view text, const std::vector<Cell>& tail);
    std::vector<Cell> cut_tail(size_t skipped);
    void draw(char32_t character);
    size_t draw_visible(char32_t character);
    bool continues_escape(char32_t character);
    void go_to(size_t index);
    size_t column_of(size_t index) const {
        return index < cells_.size() ? cells_[index].column : end_column_;
    }

    std::vector<Cell> cells_;
    size_t cursor_ = 0;
    size_t end_column_ = 0;
    Escape escape_ = Escape::none;
    std::string output_;
};

}  // namespace purlin::stdlib
