#pragma once

#include <deque>
#include <string>

#include "channel/lines/lines.hpp"

namespace purlin::channel {

/// The last lines of a stream, with the times at which they were read.
class RecentLines {
public:
    static constexpr size_t max_lines = 100;
    static constexpr size_t max_bytes = size_t{32} << 10;

    struct Batch {
        int64_t time;
        std::string lines;
    };

    void append(int64_t time, std::string_view lines) {
        const std::string_view newest = last_lines(lines, max_lines, max_bytes);
        batches_.push_back({time, std::string(newest)});
        lines_ += count_lines(newest);
        bytes_ += newest.size();
        // Lines of this batch that did not fit leave no place for earlier ones.
        const bool is_partial = newest.size() < lines.size();
        while (batches_.size() > 1 && (is_partial || lines_ > max_lines || bytes_ > max_bytes)) {
            std::string& oldest = batches_.front().lines;
            const size_t size = is_partial ? oldest.size() : oldest.find('\n') + 1;
            lines_ -= count_lines(std::string_view(oldest).substr(0, size));
            bytes_ -= size;
            if (oldest.erase(0, size).empty()) batches_.pop_front();
        }
    }
    const std::deque<Batch>& batches() const { return batches_; }

private:
    std::deque<Batch> batches_;
    size_t lines_ = 0;
    size_t bytes_ = 0;
};

}  // namespace purlin::channel
