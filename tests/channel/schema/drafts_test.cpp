#include <catch2/catch.hpp>

#include "tests/channel/schema/verdicts.hpp"

namespace purlin::channel {
namespace {

using Catch::Contains;

TEST_CASE("an unknown $schema is refused") {
    CHECK(refusal("{'$schema': 'http://json-schema.org/draft-07/schema#'}") == "compiled");
    CHECK(refusal("{'$schema': 'http://json-schema.org/draft-06/schema#'}") == "compiled");
    for (const std::string uri : {"http://json-schema.org/draft-04/schema#", "https://example.com/mine", ""})
        CHECK_THAT(refusal("{'$schema': '" + uri + "'}"), Contains("at #/$schema: unknown $schema"));
    CHECK_THAT(refusal(in_2020("'$defs': {'a': {'$id': 'a', '$schema': 'mine'}}")),
               Contains("unknown $schema"));
}

TEST_CASE("a reference to another document is refused") {
    CHECK_THAT(refusal(in_2020("'$ref': 'https://example.com/other'")), Contains("never fetched"));
    CHECK_THAT(refusal("{'$ref': 'file:///other.json#/a'}"), Contains("never fetched"));
}

TEST_CASE("a schema without $schema means what it did when only draft 7 was known") {
    expect("{'dependentRequired': {'a': ['b']}, 'unevaluatedProperties': false, 'prefixItems': 3}",
           {"{'a': 1}"}, {});
    expect("{'$ref': '#/$defs/n', 'maximum': 1, '$defs': {'n': {'type': 'number'}, 'unused': 3}}", {"2"},
           {"''"});
    expect("{'items': [{'const': 1}], 'additionalItems': false, 'format': 'email', '$id': 4}", {"[1]", "'x'"},
           {"[2]", "[1, 1]"});
    const std::string nested = R"('definitions': {'n': {'const': 'outer'}}, 'items': {
        '$id': 'inner', 'definitions': {'n': {'const': 'inner'}}, 'allOf': [{'$ref': '#/definitions/n'}]})";
    expect('{' + nested + '}', {"['outer']"}, {"['inner']"});
    expect("{'$schema': 'http://json-schema.org/draft-07/schema', " + nested + '}', {"['inner']"},
           {"['outer']"});
}

TEST_CASE("references follow identifiers, anchors and escaped pointers") {
    expect(R"({'$id': 'http://example.com/a/b/root', 'items': [
                  {'$ref': '../leaf#tip'}, {'$ref': '#/definitions/x~1y%25'}], 'definitions': {
                  'leaf': {'$id': '/a/leaf', 'not': {'$id': '#tip', 'const': 1}}, 'x/y%': {'const': 2}}})",
           {"[1, 2]"}, {"[2]", "[1, 1]"});
    expect(in_2019("'$ref': '#n', 'maximum': 1, '$defs': {'a': {'$anchor': 'n', 'type': 'number'}}"), {"1"},
           {"2", "''"});
    CHECK_THAT(refusal(in_2020("'allOf': [{'$id': 'a'}, {'$id': 'a'}]")),
               Contains("another schema has the $id"));
}

TEST_CASE("an embedded resource may be of another draft") {
    expect(in_2020(R"('$ref': 'old', '$defs': {'old': {
               '$id': 'old', '$schema': 'http://json-schema.org/draft-07/schema#', 'items': [{'const': 1}]}})"),
           {"[1, 2]"}, {"[2]"});
}

TEST_CASE("the keywords that 2019-09 added hold in it and in 2020-12") {
    const auto in_draft = GENERATE(in_2019, in_2020);
    expect(in_draft("'dependentRequired': {'a': ['b']}, 'dependentSchemas': {'c': {'maxProperties': 1}}"),
           {"{'a': 1, 'b': 1}", "{'c': 1}"}, {"{'a': 1}", "{'b': 1, 'c': 1}"});
    expect(in_draft("'contains': {'const': 1}, 'minContains': 2, 'maxContains': 3"), {"[1, 0, 1]"},
           {"[1, 0]", "[1, 1, 1, 1]"});
    expect(in_draft("'contains': false, 'minContains': 0"), {"[]", "[1]"}, {});
    expect(in_draft(R"('unevaluatedProperties': false, 'not': {'not': {'properties': {'n': true}}},
               'anyOf': [{'properties': {'a': {'const': 1}}}, {'patternProperties': {'^b': true}}],
               'if': {'properties': {'i': true}, 'required': ['i']}, 'then': {'properties': {'t': true}})"),
           {"{'a': 1, 'b2': 1}", "{'i': 1, 't': 1}"}, {"{'a': 2}", "{'t': 1}", "{'n': 1}"});
    expect(in_draft("'properties': {'a': true}, 'allOf': [{'unevaluatedProperties': false}]"), {"{}"},
           {"{'a': 1}"});
}

TEST_CASE("each draft has its own keywords for tuples") {
    expect(in_2019("'allOf': [{'items': [true]}], 'contains': true, 'unevaluatedItems': false"), {"[1]"},
           {"[1, 2]"});
    expect(in_2019("'items': [true], 'additionalItems': {'const': 2}, 'prefixItems': [false]"), {"[1, 2]"},
           {"[1, 1]"});
    expect(in_2020("'prefixItems': [true], 'contains': {'const': 2}, 'unevaluatedItems': false"),
           {"[1, 2, 2]"}, {"[1, 2, 3]"});
    expect(in_2020("'prefixItems': [true], 'items': {'const': 2}"), {"[1, 2]"}, {"[1, 1]"});
    CHECK_THAT(refusal(in_2020("'items': [true]")), Contains("prefixItems"));
}

TEST_CASE("a dynamic reference leads to the outermost anchor") {
    const auto strict_tree = [](const std::string& anchor, const std::string& reference) {
        return anchor +
               ", '$ref': 'tree', 'unevaluatedProperties': false, '$defs': {'tree': {'$id': 'tree', " +
               anchor + ", 'properties': {'child': {" + reference + "}}}}";
    };
    constexpr std::string_view stray = "{'child': {'stray': 1}}";
    expect(in_2020(strict_tree("'$dynamicAnchor': 'n'", "'$dynamicRef': '#n'")), {"{'child': {}}"}, {stray});
    expect(in_2019(strict_tree("'$recursiveAnchor': true", "'$recursiveRef': '#'")), {"{'child': {}}"},
           {stray});
    expect(in_2020(strict_tree("'$anchor': 'n'", "'$dynamicRef': '#n'")), {stray}, {});
    expect(in_2019(strict_tree("'$recursiveAnchor': false", "'$recursiveRef': '#'")), {stray}, {});
}

TEST_CASE("the applicators combine verdicts") {
    expect("{'oneOf': [{'minimum': 2}, {'multipleOf': 2}]}", {"3", "0"}, {"4", "1"});
    expect("{'if': {'minimum': 0}, 'then': {'const': 1}, 'else': {'const': -1}}", {"1", "-1"}, {"2", "-2"});
    expect("{'propertyNames': {'maxLength': 1}, 'dependencies': {'a': ['b'], 'c': false}}",
           {"{'a': 1, 'b': 1}"}, {"{'ab': 1}", "{'a': 1}", "{'c': 1}"});
    expect(
        "{'properties': {'a': {}}, 'patternProperties': {'^b': {'const': 1}}, 'additionalProperties': false}",
        {"{'a': 0, 'bb': 1}"}, {"{'b': 0}", "{'c': 1}"});
    expect("false", {}, {"null"});
}

}  // namespace
}  // namespace purlin::channel
