#pragma once

#include <string_view>

#include "vm/support/descriptor.hpp"

namespace purlin::channel {

/// The stdin of the rank that has one: a pipe that outlasts its restarts, or its terminal. No call waits.
class RankInput {
public:
    // Each returns the end for the rank; an empty one leaves an errno.
    vm::Descriptor open_pipe();
    vm::Descriptor share_terminal(int master, int ranks_end);

    /// Returns how many of `bytes` there was room for.
    size_t write(std::string_view bytes);
    /// Makes the rank read the end of its input. A terminal gives that to one read only.
    void end();
    void close();

private:
    vm::Descriptor writing_end_;
    vm::Descriptor reading_end_;  // of the pipe; kept so that a write can never raise SIGPIPE
};

}  // namespace purlin::channel
