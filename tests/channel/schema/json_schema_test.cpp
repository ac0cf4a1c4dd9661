#include "channel/schema/json_schema.hpp"

#include <catch2/catch.hpp>

#include "tests/channel/schema/verdicts.hpp"

namespace purlin::channel {
namespace {

using Catch::Contains;
using Catch::StartsWith;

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
        GENERATE(as<std::string_view>(), "", "{", "1 2", "\"\xFF\"", "1e99999999999", "[1,]", "01",
                 R"("\ud800")", std::string_view("1\0x", 3));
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

TEST_CASE("a property may be named like a keyword") {
    constexpr std::string_view schema =
        R"({"properties": {"id": {"type": "null"}, "format": {"type": "null"}}})";
    CHECK_THAT(verdict(schema, R"({"format": 1})"), StartsWith("at /format: type"));
}

TEST_CASE("a syntax error in a schema has its line and column") {
    CHECK(refusal("{\n  'type': 'object',\n  oops\n}") == "not JSON: syntax error at line 3, column 3");
    CHECK(refusal("\xEF\xBB\xBF{\r\n'é' 1}") == "not JSON: syntax error at line 2, column 5");
    CHECK(refusal("\xEF\xBB\xBF{,}") == "not JSON: syntax error at line 1, column 2");
    CHECK(refusal("{\r\r'a': [") == "not JSON: the text ends too soon at line 3, column 7");
}

TEST_CASE("numbers are exact") {
    expect("{'maximum': 100}", {"100", "1e2", "-1e400"},
           {"9223372036854775808", "100.00000000000000000001", "1e400"});
    expect("{'exclusiveMinimum': 0}", {"1e-400", "5"}, {"0", "-0.0", "0e9", "-1e-400"});
    expect("{'minimum': -1.5, 'exclusiveMaximum': 18446744073709551616}",
           {"-1.5", "-1.25", "18446744073709551615"}, {"-1.51", "-10", "18446744073709551616"});
    expect("{'multipleOf': 0.01}", {"19.99", "0", "-7", "1e999999999", "'text'"}, {"19.991", "1e-999999999"});
    expect("{'multipleOf': 1024}", {"1e10", "3072"}, {"1e9", "1023"});
    expect("{'multipleOf': 123456789012345678901}", {"246913578024691357802e5"},
           {"246913578024691357803", "1e99999"});
    expect("{'type': 'integer'}", {"7.0", "1.5e1", "1e400", "-0"}, {"7.000000000000000000001", "1e-400"});
    expect("{'const': 9007199254740993}", {"9007199254740993.0"}, {"9007199254740992"});
    expect("{'maxItems': 1.0, 'maxLength': 1e30}", {"[1]", "'abc'"}, {"[1, 2]"});
}

TEST_CASE("a length is in code points, and a NUL is one") {
    expect("{'minLength': 2, 'maxLength': 3}", {R"('a\u0000')", "'😀😀😀'"}, {R"('a\u0000bbb')", "'😀'"});
}

TEST_CASE("values are equal whatever their spelling") {
    expect("{'uniqueItems': true}",
           {"[1, true, '1', [1], 0, false]", "[1234567890123456789, 1234567890123456788]"},
           {"[1, 2, 10e-1]", "[{'a': 1, 'b': []}, {'b': [], 'a': 1.0}]", R"(['a', '\u0061'])"});
    expect("{'enum': [{'a': [1]}, null, 2]}", {"{'a': [1.0]}", "null", "2.0"}, {"{'a': [1, 1]}", "false"});
    expect("{'properties': {'a': {'const': 2}}, 'maxProperties': 1}", {"{'a': 1, 'a': 2}"},
           {"{'a': 2, 'a': 1}"});
}

TEST_CASE("patterns are ECMAScript's, on code points") {
    expect("{'pattern': '^.$'}", {"'é'", "'😀'"}, {R"('\r')", R"('a\n')", R"('\u2028')"});
    expect(R"({'pattern': '^\\u0141\\ud83d\\ude00\\u{41}\\x42$'})", {"'Ł😀AB'"}, {"'A😀AB'"});
    expect(R"({'pattern': '^\\d\\w\\s[\\S]$'})", {R"('1_\u00a0é')"}, {"'٣_ a'", "'1é a'", R"('1_ \ufeff')"});
    expect(R"({'pattern': '^\\p{Lowercase_Letter}\\P{L}\\p{Script=Greek}$'})", {"'é1α'"}, {"'É1α'", "'é1a'"});
    expect(R"({'pattern': '^(?=.*\\d)(?!.*x)(?<name>[^])+(?<!z)$'})", {R"('a1\n')"},
           {"'ab'", "'1x'", "'1z'"});
    expect(R"({'pattern': '^[\\w-.]{2,2000}\\-{}[[:upper:]]$'})", {"'a-.-{}Z'"}, {"'a-{}Z'", "'a,-{}Z'"});
    CHECK_THAT(refusal(R"({'pattern': '(a)\\1'})"), Contains("back-references"));
    for (const std::string pattern :
         {"[a", "a)", "*a", "[b-a]", "a{2,1}", "(?i)a", R"(\\p{Nothing})", R"(\\u12)", R"(\\)"})
        CHECK_THAT(refusal("{'pattern': '" + pattern + "'}"),
                   StartsWith("invalid schema at #/pattern: cannot use"));
}

}  // namespace
}  // namespace purlin::channel
