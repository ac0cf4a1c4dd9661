#pragma once

#include "channel/logs/line_framer.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/term/shared.hpp"

namespace purlin::channel {

/// Whole lines at the start of a buffer that can become a binary without being copied.
struct LineBlock {
    static LineBlock copy_of(std::string_view lines);
    std::string_view text() const {
        return size == 0 ? std::string_view()
                         : std::string_view(reinterpret_cast<char*>(buffer->data()), size);
    }

    vm::Ref<vm::Buffer> buffer;
    size_t size = 0;
};

/// Reads one output of a rank, from a pipe or a pseudo-terminal, as lines. No call waits.
class StreamCapture {
public:
    explicit StreamCapture(size_t max_line) : framer_(max_line) {}

    /// Makes a new pipe or pseudo-terminal, and returns the end for the rank; an empty one leaves an errno.
    vm::Descriptor open(bool as_terminal);
    /// -1 once every writer has gone.
    int descriptor() const { return source_.get(); }
    /// No more than this can have been written and not yet read.
    size_t capacity() const;

    struct Reading {
        size_t bytes = 0;  // as read, including those of an unfinished line
        bool ended = false;
        LineBlock lines;
    };
    /// Reads at most `limit` bytes, and appends them unchanged to `raw` if that is given.
    Reading read(size_t limit, std::string* raw);

    bool has_preview() const { return framer_.has_preview(); }
    LineBlock preview();
    /// Whether there is an unfinished line of which `prompt` has not given all.
    bool has_prompt() const { return prompt_ != Prompt::given && !framer_.plain_start().empty(); }
    /// That line, once nothing has been read since the call before. It still comes whole when it ends.
    std::string_view prompt();
    /// Stops reading, and returns a last line that had no newline.
    LineBlock close();
    size_t cut_lines() const { return framer_.cut_lines(); }

private:
    enum class Prompt : uint8_t { growing, still, given };

    LineBlock frame(vm::Ref<vm::Buffer> buffer, size_t size);

    vm::Descriptor source_;
    bool may_grow_ = false;
    Prompt prompt_ = Prompt::given;
    LineFramer framer_;
};

}  // namespace purlin::channel
