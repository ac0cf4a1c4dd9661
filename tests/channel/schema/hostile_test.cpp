// A check that did more than linear work would be refused, so a right verdict here proves the bound.

#include <catch2/catch.hpp>
#include <functional>

#include "tests/channel/schema/verdicts.hpp"

namespace purlin::channel {
namespace {

using Catch::Contains;

std::string joined(int count,
                   const std::function<std::string(const std::string&, const std::string&)>& make) {
    std::string text;
    for (int i = 0; i != count; ++i)
        text += (i == 0 ? "" : ",") + make(std::to_string(i), std::to_string(i + 1));
    return text;
}

std::string nested(size_t depth, const std::string& core) {
    return std::string(depth, '[') + core + std::string(depth, ']');
}

std::string letters(size_t count, const std::string& end = "") {
    return '\'' + std::string(count, 'a') + end + '\'';
}

TEST_CASE("uniqueItems and enum are not quadratic") {
    const std::string numbers = joined(20'000, [](const auto& n, const auto&) { return n; });
    expect("{'uniqueItems': true, 'items': {'enum': [" + numbers + "]}}", {'[' + numbers + ']'},
           {'[' + numbers + ",7.0]"});
}

TEST_CASE("patterns that would backtrack get the right verdict") {
    expect("{'pattern': '^(a|b)*$'}", {letters(300'000)}, {});
    expect("{'pattern': '^(a+)+$'}", {letters(5000)}, {letters(5000, "!")});
    expect("{'pattern': '(a*)*b|!$'}", {letters(5000, "!")}, {letters(5000)});
    expect("{'patternProperties': {'^(a+)+$': false}}", {'{' + letters(5000, "b") + ": 1}"},
           {'{' + letters(5000) + ": 1}"});
}

TEST_CASE("references that double the work at each step get the right verdict") {
    const std::string doubling = joined(50, [](const auto& n, const auto& next) {
        return "'d" + n + "': {'allOf': [{'$ref': '#/$defs/d" + next + "'}, {'$ref': '#/$defs/d" + next +
               "'}]}";
    });
    expect(in_2020("'$ref': '#/$defs/d0', 'unevaluatedProperties': false, '$defs': {" + doubling +
                   ", 'd50': {'properties': {'a': true}}}"),
           {"1", "{'a': 1}"}, {"{'b': 1}"});
    expect("{'type': 'array', 'anyOf': [{'items': {'$ref': '#'}}, {'items': {'$ref': '#'}}]}",
           {nested(200, "")}, {nested(200, "1")});
}

TEST_CASE("a check that cannot be done in linear time is refused, also under a negation") {
    CHECK_THAT(verdict("{'not': {'pattern': '^(?=a)(a+)+$'}}", letters(100, "!")), Contains("more work"));
}

TEST_CASE("the longest chain at each level of the deepest payload fits the stack") {
    // ThreadSanitizer keeps its own stack of calls, which has room for only 65,536.
    constexpr int links = __has_feature(thread_sanitizer) ? 6 : 125;
    const std::string chain = joined(links, [](const auto& n, const auto& next) {
        return "'d" + n + "': {'unevaluatedItems': false, '$ref': '#/$defs/d" + next + "'}";
    });
    expect(in_2020("'$ref': '#/$defs/d0', '$defs': {" + chain + ", 'd" + std::to_string(links) +
                   "': {'items': {'$ref': '#'}}}"),
           {nested(512, "1")}, {});
    CHECK_THAT(verdict("{}", nested(1'000'000, "")), Contains("deeper than 512"));
    CHECK_THAT(refusal(nested(100'000, "")), Contains("deeper than 512"));
    CHECK_THAT(refusal("{'pattern': '" + std::string(8000, '(') + "'}"), Contains("nest too deep"));
}

TEST_CASE("a dynamic reference that leads back to itself refuses the payload") {
    CHECK_THAT(verdict(in_2020("'$dynamicAnchor': 'a', '$dynamicRef': '#a'"), "1"),
               Contains("back to itself"));
}

}  // namespace
}  // namespace purlin::channel
