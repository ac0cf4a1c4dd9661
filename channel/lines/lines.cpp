#include "channel/lines/lines.hpp"

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <vector>

namespace purlin::channel {

size_t count_lines(std::string_view text) {
    // Counting in one byte lets the compiler compare a whole vector at a time.
    constexpr size_t stride = 224;
    size_t total = 0;
    for (; text.size() >= stride; text.remove_prefix(stride)) {
        uint8_t count = 0;
        for (size_t i = 0; i != stride; ++i) count += text[i] == '\n' ? 1 : 0;
        total += count;
    }
    return total + static_cast<size_t>(std::ranges::count(text, '\n'));
}

std::string_view last_lines(std::string_view lines, size_t max_lines, size_t max_bytes) {
    size_t start = lines.size();
    for (size_t count = 0; count != max_lines && start != 0; ++count) {
        const size_t previous = whole_lines_size(lines.substr(0, start - 1));
        if (count != 0 && lines.size() - previous > max_bytes) break;
        start = previous;
    }
    return lines.substr(start);
}

bool within_edit_distance(std::string_view one, std::string_view other, size_t max_edits) {
    if (one.size() > other.size()) std::swap(one, other);
    if (other.size() - one.size() > max_edits) return false;
    // One row of the usual table, of which only a band around the diagonal can stay within the limit.
    std::vector<size_t> row(other.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (size_t i = 1; i <= one.size(); ++i) {
        const size_t first = i > max_edits ? i - max_edits : 1;
        const size_t last = std::min(other.size(), i + max_edits);
        size_t diagonal = row[first - 1];
        size_t best = row[first - 1] = first == 1 ? i : max_edits + 1;
        for (size_t j = first; j <= last; ++j) {
            const size_t replaced = diagonal + (one[i - 1] == other[j - 1] ? 0 : 1);
            diagonal = row[j];
            row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
            best = std::min(best, row[j]);
        }
        if (best > max_edits) return false;
    }
    return row.back() <= max_edits;
}

}  // namespace purlin::channel
