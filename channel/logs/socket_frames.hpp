#pragma once

#include "channel/logs/line_framer.hpp"
#include "channel/logs/stream.hpp"
#include "vm/support/callback.hpp"

namespace purlin::channel {

/// One request on a rank's log socket; docs/job-logs.md has the frames.
struct SocketFrame {
    enum class Kind : uint8_t { post, flush, invalid };

    Kind kind;
    Stream stream = Stream::out;
    std::string_view line;  // of a post: one line, with its newline
};

/// Splits what one connection sends into frames, in bounded memory.
class SocketFrameReader {
public:
    using Visitor = vm::FunctionRef<void(const SocketFrame&)>;

    explicit SocketFrameReader(size_t max_line) : framer_(max_line + verb_size) {}

    void feed(std::string_view bytes, Visitor visit);
    /// At the end of the connection, a last frame needs no newline.
    void finish(Visitor visit);
    size_t cut_lines() const { return framer_.cut_lines(); }

private:
    static constexpr size_t verb_size = std::string_view("stdout ").size();

    LineFramer framer_;
};

}  // namespace purlin::channel
