#include "channel/logs/socket_frames.hpp"

#include "channel/lines/lines.hpp"

namespace purlin::channel {
namespace {

/// A newline follows `frame` in memory.
SocketFrame parse(std::string_view frame) {
    if (frame == "flush") return {.kind = SocketFrame::Kind::flush};
    const std::string_view verb = frame.substr(0, frame.find(' '));
    for (const Stream stream : streams) {
        if (verb != name_of(stream)) continue;
        frame.remove_prefix(std::min(frame.size(), verb.size() + 1));
        return {SocketFrame::Kind::post, stream, {frame.data(), frame.size() + 1}};
    }
    return {.kind = SocketFrame::Kind::invalid};
}

void visit_all(const vm::ByteBuffer& frames, SocketFrameReader::Visitor visit) {
    for_each_line(frames.text(), [&](std::string_view frame) { visit(parse(frame)); });
}

}  // namespace

void SocketFrameReader::feed(std::string_view bytes, Visitor visit) {
    vm::ByteBuffer frames;
    framer_.feed(bytes, frames);
    visit_all(frames, visit);
}

void SocketFrameReader::finish(Visitor visit) {
    vm::ByteBuffer frames;
    framer_.finish(frames);
    visit_all(frames, visit);
}

}  // namespace purlin::channel
