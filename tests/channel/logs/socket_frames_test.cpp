#include "channel/logs/socket_frames.hpp"

#include <catch2/catch.hpp>

namespace purlin::channel {
namespace {

std::string frames_of(std::string_view bytes) {
    std::string seen;
    const auto visit = [&](const SocketFrame& frame) {
        if (frame.kind == SocketFrame::Kind::post)
            seen += std::string(name_of(frame.stream)) + '=' + std::string(frame.line);
        else
            seen += frame.kind == SocketFrame::Kind::flush ? "F" : "?";
    };
    SocketFrameReader reader(4);
    for (const char& byte : bytes) reader.feed({&byte, 1}, visit);
    reader.finish(visit);
    return seen;
}

TEST_CASE("the log socket takes posts and barriers, and marks anything else") {
    CHECK(frames_of("stdout a b\nstderr\nflush\r\nflush now\nstdoutx\n\nstderr z") ==
          "stdout=a b\nstderr=\nF???stderr=z\n");
}

TEST_CASE("a posted line has the same limit as a written one") {
    CHECK(frames_of("stdout 1234\nstdout 12345\n") == "stdout=1234\nstdout=1234... [TRUNCATED]\n");
}

}  // namespace
}  // namespace purlin::channel
