#include "channel/schema/failure.hpp"

namespace purlin::channel::schema {
namespace {

std::string quoted(const Json& name) { return '\'' + excerpt(name.text()) + '\''; }

std::string units_of(const Json& value) {
    if (value.is(Json::Kind::string)) return " characters";
    return value.is(Json::Kind::array) ? " items" : " properties";
}

std::string in_words(const Failure& failure) {
    if (failure.is_forbidden)
        return failure.culprit ? "the property " + quoted(*failure.culprit) + " is not allowed"
                               : "no value is allowed here";
    const Rule& rule = *failure.rule;
    const Json& value = *failure.value;
    const std::string operand = excerpt(*rule.operand);
    const auto expected = [&](const std::string& what) {
        return "expected " + what + ", not " + excerpt(value);
    };
    switch (rule.check) {
        case Check::enumeration: return expected("one of " + operand);
        case Check::minimum: return expected("at least " + operand);
        case Check::maximum: return expected("at most " + operand);
        case Check::exclusive_minimum: return expected("more than " + operand);
        case Check::exclusive_maximum: return expected("less than " + operand);
        case Check::multiple_of: return expected("a multiple of " + operand);
        case Check::pattern: return expected("a match for " + operand);
        case Check::min_size: return "expected at least " + operand + units_of(value);
        case Check::max_size: return "expected at most " + operand + units_of(value);
        case Check::unique_items: return excerpt(*failure.culprit) + " is there twice";
        case Check::contains:
            return failure.matches < rule.count
                       ? "expected at least " + std::to_string(rule.count) + " of the items to match"
                       : "expected at most " + std::to_string(rule.most) + " of the items to match";
        case Check::required:
        case Check::dependencies: return "the property " + quoted(*failure.culprit) + " is missing";
        case Check::property_names: return "the name " + quoted(*failure.culprit) + " is not allowed";
        case Check::any_of:
        case Check::one_of:
            return failure.matches == 0 ? "none of the schemas matches"
                                        : "more than one of the schemas matches";
        case Check::negation: return "the value matches a schema that it must not";
        default: return expected(operand);  // `type` and `const`; the rest fail only through their schemas
    }
}

std::string_view keyword_of(const Failure& failure) {
    if (!failure.rule) return "schema";
    const Rule& rule = *failure.rule;
    if (rule.check == Check::contains && failure.matches > rule.most) return "maxContains";
    return rule.check == Check::contains && rule.count > 1 ? "minContains" : rule.keyword;
}

}  // namespace

std::string describe(const Failure& failure, const Json& payload) {
    const std::string path = path_to(*failure.value, payload);
    return "at " + (path.empty() ? "/" : path) + ": " + std::string(keyword_of(failure)) + ": " +
           in_words(failure);
}

}  // namespace purlin::channel::schema
