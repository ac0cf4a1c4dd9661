// Checks that whatever a rank sends to its log socket gives only whole, bounded lines, and the same frames
// however it is divided.

#include <cstdlib>

#include "channel/logs/socket_frames.hpp"

namespace {

using namespace purlin::channel;

std::string frames_of(std::string_view bytes, size_t max_line, size_t piece) {
    std::string record;
    const auto visit = [&](const SocketFrame& frame) {
        record += {static_cast<char>(frame.kind), static_cast<char>(frame.stream)};
        record += frame.line;
        if (frame.kind != SocketFrame::Kind::post) return;
        if (frame.line.empty() || frame.line.find_first_of("\r\n") != frame.line.size() - 1 ||
            frame.line.size() > max_line + LineFramer::cut_mark.size() + 1)
            std::abort();
    };
    SocketFrameReader reader(max_line);
    for (; !bytes.empty(); bytes.remove_prefix(std::min(piece, bytes.size())))
        reader.feed(bytes.substr(0, piece), visit);
    reader.finish(visit);
    return record;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size < 2) return -1;
    const size_t max_line = 1 + data[0] % 32;
    const std::string_view bytes(reinterpret_cast<const char*>(data) + 2, size - 2);
    if (frames_of(bytes, max_line, 1 + data[1]) != frames_of(bytes, max_line, size)) std::abort();
    return 0;
}
