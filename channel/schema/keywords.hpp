#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "channel/schema/json.hpp"

namespace purlin::channel::schema {

enum class Draft : uint8_t { v7, v2019, v2020 };

/// What a keyword asks of a value. `none` is for one that only holds schemas, or that another keyword reads.
enum class Check : uint8_t {
    none,
    type,
    constant,
    enumeration,
    minimum,
    maximum,
    exclusive_minimum,
    exclusive_maximum,
    multiple_of,
    min_size,
    max_size,
    pattern,
    unique_items,
    prefix_items,
    items,
    contains,
    required,
    dependencies,
    properties,
    pattern_properties,
    additional_properties,
    property_names,
    reference,
    dynamic_reference,
    all_of,
    any_of,
    one_of,
    negation,
    condition,
    unevaluated,
};

/// What a keyword's operand must be.
enum class Shape : uint8_t {
    anything,
    boolean,
    number,
    positive_number,
    count,
    string,
    list,
    names,
    types,
    schema,
    schema_list,
    schema_or_list,
    schema_map,
    names_map,
    schema_or_names_map,
};

/// A set of kinds of value, a bit for each Json::Kind and one more for integers.
using Types = uint8_t;
constexpr Types type_of(Json::Kind kind) { return static_cast<Types>(1U << static_cast<unsigned>(kind)); }
constexpr Types integer_type = 0x80;
constexpr Types every_type = 0xFF;
/// The types that the operand of `type` names. What is no type's name adds nothing.
Types named_types(const Json& operand);

struct Keyword {
    std::string_view name;
    Check check;
    Shape shape;
    /// It passes any other value.
    Types applies_to = every_type;
    Draft first = Draft::v7;
    Draft last = Draft::v2020;
};

struct KeywordUse {
    const Keyword& keyword;
    const Json& operand;
};

/// The keywords of `draft` that `schema` has, in the order in which they must be checked.
std::vector<KeywordUse> keywords_of(const Json& schema, Draft draft);

/// What the operand should have been, or nothing if it is right. The schemas in it are not looked at.
std::string_view expectation(const KeywordUse& use);

/// The schemas in an operand, in order. A list of names in the place of one gives a null.
std::vector<const Json*> subschemas(const KeywordUse& use);

}  // namespace purlin::channel::schema
