// Checks the framer against a model that sees the whole input at once, through a real pipe and in any
// division, and checks that what it gives can be formatted.

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "channel/lines/lines.hpp"
#include "channel/logs/line_format.hpp"
#include "channel/logs/stream_capture.hpp"

namespace {

using namespace purlin::channel;

void require(bool holds) {
    if (!holds) std::abort();
}

/// Each line's last text between carriage returns, uncut.
std::vector<std::string_view> model(std::string_view text) {
    std::vector<std::string_view> lines;
    while (!text.empty()) {
        const size_t newline = text.find('\n');
        std::string_view line = text.substr(0, newline);
        line = line.substr(0, line.find_last_not_of('\r') + 1);
        line.remove_prefix(line.rfind('\r') + 1);
        if (newline != std::string_view::npos || !line.empty()) lines.push_back(line);
        text.remove_prefix(newline == std::string_view::npos ? text.size() : newline + 1);
    }
    return lines;
}

std::string capture(std::string_view text, size_t max_line, size_t piece) {
    StreamCapture stream(max_line);
    const purlin::vm::Descriptor pipe = stream.open(false);
    require(::write(pipe.get(), text.data(), text.size()) == std::ssize(text));
    std::string lines;
    for (;;) {
        const StreamCapture::Reading reading = stream.read(piece, nullptr);
        lines += reading.lines.text();
        if (reading.bytes == 0) return lines += stream.close().text();
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size < 2 || size > 4096) return -1;
    const size_t max_line = 1 + data[0] % 32;
    const std::string_view text(reinterpret_cast<const char*>(data) + 2, size - 2);
    const std::string lines = capture(text, max_line, 1 + data[1]);

    const std::vector<std::string_view> expected = model(text);
    require(count_lines(lines) == expected.size());
    auto whole = expected.begin();
    for_each_line(lines, [&](std::string_view line) {
        if (whole->size() <= max_line) {
            require(line == *whole++);
            return;
        }
        require(line.ends_with(LineFramer::cut_mark));
        line.remove_suffix(LineFramer::cut_mark.size());
        require(whole++->starts_with(line) && line.size() <= max_line && line.size() + 3 >= max_line);
    });

    purlin::vm::ByteBuffer records;
    append_json_records(records, "{", lines);
    for_each_line(records.text(), [](std::string_view record) { require(nlohmann::json::accept(record)); });
    return 0;
}
