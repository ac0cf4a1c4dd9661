#include "channel/schema/keywords.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace purlin::channel::schema {
namespace {

using Kind = Json::Kind;
using enum Draft;

constexpr Types numbers = type_of(Kind::number);
constexpr Types strings = type_of(Kind::string);
constexpr Types arrays = type_of(Kind::array);
constexpr Types objects = type_of(Kind::object);

/// Cheap checks come first, and the unevaluated ones must come last.
constexpr auto keywords = std::to_array<Keyword>({
    {"type", Check::type, Shape::types},
    {"const", Check::constant, Shape::anything},
    {"enum", Check::enumeration, Shape::list},
    {"minimum", Check::minimum, Shape::number, numbers},
    {"maximum", Check::maximum, Shape::number, numbers},
    {"exclusiveMinimum", Check::exclusive_minimum, Shape::number, numbers},
    {"exclusiveMaximum", Check::exclusive_maximum, Shape::number, numbers},
    {"multipleOf", Check::multiple_of, Shape::positive_number, numbers},
    {"minLength", Check::min_size, Shape::count, strings},
    {"maxLength", Check::max_size, Shape::count, strings},
    {"pattern", Check::pattern, Shape::string, strings},
    {"minItems", Check::min_size, Shape::count, arrays},
    {"maxItems", Check::max_size, Shape::count, arrays},
    {"prefixItems", Check::prefix_items, Shape::schema_list, arrays, v2020},
    {"items", Check::items, Shape::schema, arrays, v2020},
    {"items", Check::items, Shape::schema_or_list, arrays, v7, v2019},
    {"additionalItems", Check::items, Shape::schema, arrays, v7, v2019},
    {"minContains", Check::none, Shape::count, arrays, v2019},
    {"maxContains", Check::none, Shape::count, arrays, v2019},
    {"contains", Check::contains, Shape::schema, arrays},
    {"uniqueItems", Check::unique_items, Shape::boolean, arrays},
    {"minProperties", Check::min_size, Shape::count, objects},
    {"maxProperties", Check::max_size, Shape::count, objects},
    {"required", Check::required, Shape::names, objects},
    {"properties", Check::properties, Shape::schema_map, objects},
    {"patternProperties", Check::pattern_properties, Shape::schema_map, objects},
    {"additionalProperties", Check::additional_properties, Shape::schema, objects},
    {"propertyNames", Check::property_names, Shape::schema, objects},
    {"dependencies", Check::dependencies, Shape::schema_or_names_map, objects},
    {"dependentRequired", Check::dependencies, Shape::names_map, objects, v2019},
    {"dependentSchemas", Check::dependencies, Shape::schema_map, objects, v2019},
    {"$ref", Check::reference, Shape::string},
    {"$recursiveRef", Check::dynamic_reference, Shape::string, every_type, v2019, v2019},
    {"$dynamicRef", Check::dynamic_reference, Shape::string, every_type, v2020},
    {"allOf", Check::all_of, Shape::schema_list},
    {"anyOf", Check::any_of, Shape::schema_list},
    {"oneOf", Check::one_of, Shape::schema_list},
    {"not", Check::negation, Shape::schema},
    {"if", Check::condition, Shape::schema},
    {"then", Check::none, Shape::schema},
    {"else", Check::none, Shape::schema},
    {"definitions", Check::none, Shape::schema_map},
    {"$defs", Check::none, Shape::schema_map, every_type, v2019},
    {"contentSchema", Check::none, Shape::schema, every_type, v2019},
    {"unevaluatedItems", Check::unevaluated, Shape::schema, arrays, v2019},
    {"unevaluatedProperties", Check::unevaluated, Shape::schema, objects, v2019},
});

Types named_type(const Json& name) {
    constexpr auto names =
        std::to_array<std::pair<std::string_view, Types>>({{"null", type_of(Kind::null)},
                                                           {"boolean", type_of(Kind::boolean)},
                                                           {"number", numbers},
                                                           {"integer", integer_type},
                                                           {"string", strings},
                                                           {"array", arrays},
                                                           {"object", objects}});
    for (const auto& [known, type] : names)
        if (name.is(Kind::string) && name.text() == known) return type;
    return 0;
}

bool is_names(const Json& value) {
    return value.is(Kind::array) &&
           std::ranges::all_of(value.items(), [](const Json& item) { return item.is(Kind::string); });
}

bool is_types(const Json& value) {
    return value.is(Kind::array) ? std::ranges::all_of(value.items(), named_type) : named_type(value) != 0;
}

}  // namespace

Types named_types(const Json& operand) {
    Types types = named_type(operand);
    for (const Json& name : operand.items()) types |= named_type(name);
    return types;
}

std::vector<KeywordUse> keywords_of(const Json& schema, Draft draft) {
    std::vector<KeywordUse> uses;
    for (const Keyword& keyword : keywords)
        if (const Json* operand = schema.find(keyword.name);
            operand && keyword.first <= draft && draft <= keyword.last)
            uses.push_back({.keyword = keyword, .operand = *operand});
    return uses;
}

std::string_view expectation(const KeywordUse& use) {
    const Json& value = use.operand;
    const auto unless = [](bool right, std::string_view expected) { return right ? "" : expected; };
    switch (use.keyword.shape) {
        case Shape::anything:
        case Shape::schema_or_list: return "";
        case Shape::schema:
            return unless(use.keyword.name != "items" || !value.is(Kind::array),
                          "a schema; in draft 2020-12, a list of them is prefixItems");
        case Shape::boolean: return unless(value.is(Kind::boolean), "true or false");
        case Shape::number: return unless(value.is(Kind::number), "a number");
        case Shape::positive_number:
            return unless(value.is(Kind::number) && value.number().is_positive(), "a number above 0");
        case Shape::count:
            return unless(value.is(Kind::number) && value.number().is_integer() && !value.number().negative,
                          "a count");
        case Shape::string: return unless(value.is(Kind::string), "a string");
        case Shape::list: return unless(value.is(Kind::array), "a list");
        case Shape::names: return unless(is_names(value), "a list of names");
        case Shape::types: return unless(is_types(value), "the name of a JSON type, or a list of them");
        case Shape::schema_list: return unless(!value.items().empty(), "a list that is not empty");
        case Shape::schema_map:
        case Shape::schema_or_names_map: return unless(value.is(Kind::object), "an object");
        case Shape::names_map:
            return unless(
                value.is(Kind::object) && std::ranges::all_of(value.members(), is_names, &Member::value),
                "an object of lists of names");
    }
    std::unreachable();
}

std::vector<const Json*> subschemas(const KeywordUse& use) {
    const Shape shape = use.keyword.shape;
    std::vector<const Json*> found;
    if (shape == Shape::schema || (shape == Shape::schema_or_list && !use.operand.is(Kind::array)))
        found.push_back(&use.operand);
    if (shape == Shape::schema_list || shape == Shape::schema_or_list)
        for (const Json& item : use.operand.items()) found.push_back(&item);
    if (shape == Shape::schema_map || shape == Shape::names_map || shape == Shape::schema_or_names_map)
        for (const Member& member : use.operand.members())
            found.push_back(shape != Shape::schema_map && is_names(member.value) ? nullptr : &member.value);
    return found;
}

}  // namespace purlin::channel::schema
