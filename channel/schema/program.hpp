#pragma once

#include <deque>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "channel/schema/json.hpp"
#include "channel/schema/keywords.hpp"
#include "channel/schema/pattern.hpp"

namespace purlin::channel::schema {

struct Node;

/// One keyword of one schema, ready to be checked.
struct Rule {
    Check check = Check::none;
    Types applies_to = every_type;
    Types types = 0;              // of `type`
    bool marks_evaluated = true;  // `contains` does only from draft 2020-12
    std::string_view keyword;
    const Json* operand = nullptr;
    /// A size's limit, the first index of `items`, or the range of `contains`.
    uint64_t count = 0;
    uint64_t most = UINT64_MAX;
    /// As `subschemas` gives them. For `if`, then and else follow, and may be null.
    std::vector<const Node*> schemas;
    /// For `additionalProperties`, these two are from the keywords beside it.
    std::vector<const Pattern*> patterns;
    const Json* named_properties = nullptr;
    std::vector<const Json*> sorted_choices;  // of `enum`
    size_t anchor = 0;                        // of a dynamic reference
};

/// A resource's dynamic anchors, by the number of their name.
using DynamicAnchors = std::map<size_t, const Node*>;

/// One schema. `true` has no rules.
struct Node {
    const Json* source = nullptr;
    std::vector<Rule> rules;
    /// Those of its resource, if that has any.
    const DynamicAnchors* dynamic_anchors = nullptr;
    bool is_false = false;
    bool is_referred_to = false;
    bool has_unevaluated = false;
};

/// A compiled schema. It points into the document that it was made from.
struct Program {
    /// How many schemas may apply to one value through each other. With the nesting limit it bounds the
    /// stack.
    static constexpr size_t max_chain = 128;

    const Node& root() const { return nodes.front(); }

    std::deque<Node> nodes;
    std::map<std::string_view, Pattern> patterns;
    std::deque<DynamicAnchors> dynamic_anchors;
    size_t longest_chain = 0;
};

/// Throws Invalid.
Program compile(const Json& root);

}  // namespace purlin::channel::schema
