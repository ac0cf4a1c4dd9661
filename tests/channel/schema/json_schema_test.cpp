#include "channel/schema/json_schema.hpp"

#include <catch2/catch.hpp>

namespace purlin::channel {
namespace {

using Catch::Contains;
using Catch::StartsWith;

std::string verdict(std::string_view schema, std::string_view payload) {
    return JsonSchema(schema).check(payload).value_or("ok");
}

TEST_CASE("a refused payload is told the path and the rule") {
    constexpr std::string_view schema = R"({"type": "object", "required": ["id"], "properties": {
        "id": {"type": "integer", "minimum": 1}, "tags": {"items": {"enum": ["a"]}}}})";
    CHECK(verdict(schema, R"({"id": 1, "tags": ["a"]})") == "ok");
    CHECK_THAT(verdict(schema, "{}"), StartsWith("at /: required") && Contains("'id'"));
    CHECK_THAT(verdict(schema, R"({"id": "1"})"), StartsWith("at /id: type"));
    CHECK_THAT(verdict(schema, R"({"id": 0})"), StartsWith("at /id: minimum"));
    CHECK_THAT(verdict(schema, R"({"id": 1, "tags": ["a", "b"]})"), StartsWith("at /tags/1: enum"));
}

TEST_CASE("text that is not JSON is refused") {
    const std::string_view text =
        GENERATE(as<std::string_view>(), "", "{", "1 2", "\"\xFF\"", "1e999", std::string_view("1\0x", 3));
    CHECK_THAT(verdict("{}", text), StartsWith("not JSON"));
}

TEST_CASE("JSON may nest 512 deep and no deeper") {
    const auto nested = [](size_t depth) { return std::string(depth, '[') + std::string(depth, ']'); };
    constexpr std::string_view schema = R"({"type": "array", "items": {"$ref": "#"}})";
    CHECK(verdict(schema, nested(512)) == "ok");
    CHECK_THAT(verdict(schema, nested(513)), Contains("deeper than 512"));
    CHECK(verdict("{}", '"' + std::string(600, '[') + '"') == "ok");
}

TEST_CASE("an invalid schema is refused") {
    const char* schema = GENERATE(
        "", "3", R"({"type": "text"})", R"({"minimum": "1"})", R"({"required": "id"})", R"({"pattern": "("})",
        R"({"properties": {"a": 1}})", R"({"$ref": "#/nowhere"})", R"({"$ref": "other.json"})",
        R"({"$ref": "#"})", R"({"$ref": "#x"})", R"({"allOf": [{"not": {"$ref": "#"}}]})");
    CAPTURE(schema);
    CHECK_THROWS_AS(JsonSchema(schema), std::invalid_argument);
}

TEST_CASE("patterns neither backtrack nor overflow the stack") {
    CHECK(verdict(R"({"pattern": "^(a|b)*$"})", '"' + std::string(300'000, 'a') + '"') == "ok");
    CHECK_THAT(verdict(R"({"pattern": "^(a+)+$"})", '"' + std::string(100, 'a') + "!\""),
               Contains("pattern"));
    CHECK_THAT(verdict(R"({"patternProperties": {"a*": {}}})", "{\"" + std::string(2000, 'a') + "\": 1}"),
               Contains("longer than 1024"));
}

TEST_CASE("a property may be named like a keyword") {
    constexpr std::string_view schema =
        R"({"properties": {"id": {"type": "null"}, "format": {"type": "null"}}})";
    CHECK_THAT(verdict(schema, R"({"format": 1})"), StartsWith("at /format: type"));
}

}  // namespace
}  // namespace purlin::channel
