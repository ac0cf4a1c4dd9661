#include "channel/schema/schema_vetting.hpp"

#include <algorithm>
#include <map>
#include <vector>

namespace purlin::channel {
namespace {

using nlohmann::json;

/// How many schemas may apply to one value through each other. With the nesting limit it bounds the stack.
constexpr size_t max_chain = 32;
constexpr size_t max_pattern_size = 1024;

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
    return std::ranges::find(words, word) != words.end();
}

bool is_type_name(const json& name) {
    return name.is_string() &&
           is_one_of(name.get_ref<const std::string&>(),
                     {"null", "boolean", "object", "array", "number", "string", "integer"});
}

bool is_list_of_strings(const json& value) {
    return value.is_array() && std::ranges::all_of(value, &json::is_string);
}

/// What a keyword that holds no schemas must be, if `value` is not that.
const char* expectation(std::string_view keyword, const json& value) {
    if (keyword == "type" && !is_type_name(value) &&
        !(value.is_array() && std::ranges::all_of(value, is_type_name)))
        return "the name of a JSON type, or a list of them";
    if (is_one_of(keyword, {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"}) &&
        !value.is_number())
        return "a number";
    if (keyword == "multipleOf" && !(value.is_number() && value > 0)) return "a number above 0";
    if (is_one_of(keyword,
                  {"minLength", "maxLength", "minItems", "maxItems", "minProperties", "maxProperties"}) &&
        !value.is_number_unsigned())
        return "a count";
    if (is_one_of(keyword, {"pattern", "$ref"}) && !value.is_string()) return "a string";
    if (keyword == "required" && !is_list_of_strings(value)) return "a list of names";
    if (keyword == "uniqueItems" && !value.is_boolean()) return "true or false";
    if (is_one_of(keyword, {"enum", "allOf", "anyOf", "oneOf"}) && (!value.is_array() || value.empty()))
        return "a list that is not empty";
    if (is_one_of(keyword, {"properties", "patternProperties", "definitions", "dependencies"}) &&
        !value.is_object())
        return "an object";
    return nullptr;
}

class Vetting {
public:
    explicit Vetting(json& root) : root_(root) {}

    SchemaPatterns run() {
        pending_.emplace_back(&root_, "#");
        while (!pending_.empty()) {
            const auto [schema, place] = std::move(pending_.back());
            pending_.pop_back();
            visit(*schema, place, 0);
        }
        // Annotations are removed last, as the path of a reference may lead through one.
        for (const auto& [schema, chain] : chains_)
            for (const char* annotation : {"format", "id"})
                if (schema->contains(annotation) && (*schema)[annotation].is_string())
                    schema->erase(annotation);
        return std::move(patterns_);
    }

private:
    [[noreturn]] static void refuse(const std::string& place, const std::string& why) {
        throw std::invalid_argument("invalid schema at " + place + ": " + why);
    }

    /// Returns the longest chain of schemas that this one applies to the same value.
    size_t visit(json& schema, const std::string& place, size_t depth) {
        if (schema.is_boolean()) return 0;
        if (!schema.is_object()) refuse(place, "a schema is an object, true or false");
        const auto known = chains_.find(&schema);
        size_t chain = known == chains_.end() ? 0 : known->second;
        if (depth + chain > max_chain)
            refuse(place,
                   "it refers to itself, or through more than " + std::to_string(max_chain) + " others");
        if (known != chains_.end()) return chain;
        for (auto member = schema.begin(); member != schema.end(); ++member)
            chain = std::max(chain, visit_keyword(member.key(), *member, place + '/' + member.key(), depth));
        return chains_[&schema] = chain;
    }

    size_t visit_keyword(const std::string& keyword, json& value, const std::string& place, size_t depth) {
        if (const char* expected = expectation(keyword, value))
            refuse(place, std::string("expected ") + expected);
        if (keyword == "pattern") add_pattern(value, place);
        if (keyword == "$ref") return 1 + visit(resolve(value, place), value, depth + 1);
        if (is_one_of(keyword, {"not", "if", "then", "else"})) return 1 + visit(value, place, depth + 1);

        const bool same_value = is_one_of(keyword, {"allOf", "anyOf", "oneOf", "dependencies"});
        const bool holds_many = same_value || (keyword == "items" && value.is_array()) ||
                                is_one_of(keyword, {"properties", "patternProperties", "definitions"});
        if (!holds_many) {
            if (is_one_of(keyword,
                          {"items", "additionalItems", "additionalProperties", "contains", "propertyNames"}))
                pending_.emplace_back(&value, place);
            return 0;
        }
        size_t chain = 0;
        for (const auto& item : value.items()) {
            const std::string inner = place + '/' + item.key();
            if (keyword == "patternProperties") {
                add_pattern(item.key(), inner);
                patterns_.match_names = true;
            }
            if (!same_value)
                pending_.emplace_back(&item.value(), inner);
            else if (keyword != "dependencies" || !is_list_of_strings(item.value()))
                chain = std::max(chain, 1 + visit(item.value(), inner, depth + 1));
        }
        return chain;
    }

    json& resolve(const std::string& reference, const std::string& place) {
        if (!reference.starts_with('#') || reference.contains('%'))
            refuse(place, "only references like #/definitions/name are followed");
        const json::json_pointer pointer(reference.substr(1));
        if (!root_.contains(pointer)) refuse(place, "there is nothing at " + reference);
        return root_.at(pointer);
    }

    void add_pattern(const std::string& source, const std::string& place) {
        if (source.size() > max_pattern_size)
            refuse(place, "a pattern has at most " + std::to_string(max_pattern_size) + " bytes");
        patterns_.sources.insert(source);
    }

    json& root_;
    std::vector<std::pair<json*, std::string>> pending_;
    std::map<json*, size_t> chains_;
    SchemaPatterns patterns_;
};

}  // namespace

SchemaPatterns vet_schema(json& schema) { return Vetting(schema).run(); }

}  // namespace purlin::channel
