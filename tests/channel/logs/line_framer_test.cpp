#include "channel/logs/line_framer.hpp"

#include <catch2/catch.hpp>

namespace purlin::channel {
namespace {

std::string framed(std::string_view bytes, size_t max_line = 8, size_t piece = SIZE_MAX) {
    LineFramer framer(max_line);
    vm::ByteBuffer lines;
    for (; !bytes.empty(); bytes.remove_prefix(std::min(piece, bytes.size())))
        framer.feed(bytes.substr(0, piece), lines);
    framer.finish(lines);
    return std::string(lines.text());
}

TEST_CASE("line ends become one LF, however the bytes are divided") {
    const size_t piece = GENERATE(1, 2, 3, 100);
    CHECK(framed("a\r\nb\n\nc\r\r\nlast", 8, piece) == "a\nb\n\nc\nlast\n");
}

TEST_CASE("a lone CR lets the next text replace the line") {
    CHECK(framed("10%\r20%\r100%\n") == "100%\n");
    CHECK(framed("\r10%\r100%\r") == "100%\n");
    CHECK(framed("far too long a line\rok\n") == "ok\n");
    CHECK(framed("\r").empty());
}

TEST_CASE("a line is cut only when it is longer than the limit") {
    CHECK(framed("12345678\r\n") == "12345678\n");
    CHECK(framed("123456789\nnext\n") == "12345678... [TRUNCATED]\nnext\n");
}

TEST_CASE("a cut splits no character, and drops no stray byte before the limit") {
    CHECK(framed("123456€") == "123456... [TRUNCATED]\n");
    CHECK(framed("12345€x") == "12345€... [TRUNCATED]\n");
    CHECK(framed("12345😀") == "12345... [TRUNCATED]\n");
    CHECK(framed("1234567\x80\x80") == "1234567\x80... [TRUNCATED]\n");
}

TEST_CASE("a previewed line comes again only if it has changed") {
    LineFramer framer(8);
    vm::ByteBuffer lines;
    framer.feed("plain", lines);
    CHECK_FALSE(framer.has_preview());
    framer.feed("\r1/2", lines);
    framer.preview(lines);
    framer.preview(lines);
    framer.feed("\r2/2", lines);
    framer.preview(lines);
    framer.feed("\n2/2\n", lines);
    CHECK(lines.text() == "1/2\n2/2\n2/2\n");
}

TEST_CASE("an endless line is previewed and counted once") {
    LineFramer framer(4);
    vm::ByteBuffer lines;
    framer.feed("abcdefgh", lines);
    framer.preview(lines);
    framer.feed("ijkl\n", lines);
    CHECK(lines.text() == "abcd... [TRUNCATED]\n");
    CHECK(framer.cut_lines() == 1);
}

TEST_CASE("the plain prefix ends before the first line that needs work") {
    const LineFramer framer(4);
    CHECK(framer.plain_prefix("ab\nabcd\n\nab") == 9);
    CHECK(framer.plain_prefix("ab\nabcde\nab\n") == 3);
    CHECK(framer.plain_prefix("ab\nab\r\n") == 3);
}

}  // namespace
}  // namespace purlin::channel
