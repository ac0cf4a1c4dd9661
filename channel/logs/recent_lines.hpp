#pragma once

#include <string>

#include "channel/lines/lines.hpp"

namespace purlin::channel {

/// The last lines of a stream.
class RecentLines {
public:
    static constexpr size_t max_lines = 100;
    static constexpr size_t max_bytes = size_t{32} << 10;

    void append(std::string_view lines) {
        const std::string_view newest = last_lines(lines, max_lines, max_bytes);
        if (newest.size() < lines.size()) kept_.clear();
        if (kept_.size() > 2 * max_bytes) kept_.erase(0, kept_.size() - text().size());
        kept_.append(newest);
    }
    std::string_view text() const { return last_lines(kept_, max_lines, max_bytes); }

private:
    std::string kept_;
};

}  // namespace purlin::channel
