#include "channel/lines/lines.hpp"

#include <catch2/catch.hpp>
#include <random>

#include "channel/logs/line_format.hpp"
#include "channel/logs/recent_lines.hpp"

namespace purlin::channel {
namespace {

size_t edit_distance(std::string_view one, std::string_view other) {
    if (one.empty() || other.empty()) return one.size() + other.size();
    if (one[0] == other[0]) return edit_distance(one.substr(1), other.substr(1));
    return 1 + std::min({edit_distance(one.substr(1), other), edit_distance(one, other.substr(1)),
                         edit_distance(one.substr(1), other.substr(1))});
}

TEST_CASE("the banded edit distance agrees with its definition") {
    std::mt19937 random(Catch::rngSeed());
    const auto word = [&] {
        std::string text(random() % 7, ' ');
        for (char& letter : text) letter = static_cast<char>('a' + random() % 3);
        return text;
    };
    for (int round = 0; round != 2000; ++round) {
        const std::string one = word();
        const std::string other = word();
        const size_t limit = random() % 5;
        CAPTURE(one, other, limit);
        REQUIRE(within_edit_distance(one, other, limit) == (edit_distance(one, other) <= limit));
    }
}

TEST_CASE("lines are counted at any size") {
    const size_t count = GENERATE(0, 1, 223, 224, 225, 1000);
    CHECK(count_lines(std::string(count, '\n')) == count);
}

TEST_CASE("the recent lines are the last hundred, within a bound on bytes") {
    RecentLines recent;
    const auto text = [&] {
        std::string all;
        for (const RecentLines::Batch& batch : recent.batches()) all += batch.lines;
        return all;
    };
    for (int number = 1; number <= 50'000; ++number) recent.append(number, std::to_string(number) + '\n');
    CHECK(count_lines(text()) == 100);
    CHECK(text().starts_with("49901\n"));
    CHECK(recent.batches().front().time == 49'901);

    const std::string long_line = std::string(20'000, 'x') + '\n';
    recent.append(0, long_line + long_line);
    CHECK(text() == long_line);
}

TEST_CASE("a label of any size goes before each line") {
    const std::string label(GENERATE(0, 4, 16, 17), '>');
    vm::ByteBuffer out;
    std::string lines(5000, '\n');
    for (const size_t size : {1, 14, 15, 16, 17, 9000, 0, 40, 3}) lines += std::string(size, 'x') + '\n';
    std::string expected;
    for_each_line(lines, [&](std::string_view line) { expected += label + std::string(line) + '\n'; });
    append_labelled(out, label, lines);
    CHECK(out.text() == expected);
}

TEST_CASE("a JSON record escapes its line, and keeps bytes that are not UTF-8 in base 64") {
    vm::ByteBuffer out;
    append_json_records(out, "{", "\"\\\té\n\xFF!\n");
    CHECK(out.text() == R"({"line":"\"\\\u0009é"})"
                        "\n"
                        R"({"line":"�!","line_base64":"/yE="})"
                        "\n");
}

}  // namespace
}  // namespace purlin::channel
