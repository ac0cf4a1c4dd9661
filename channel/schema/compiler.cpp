// Turns a schema's JSON into a Program, and refuses a schema that has no meaning.

#include <algorithm>
#include <array>
#include <stdexcept>
#include <unordered_map>
#include <utility>

#include "channel/schema/program.hpp"
#include "channel/schema/resources.hpp"

namespace purlin::channel::schema {
namespace {

using Kind = Json::Kind;

constexpr size_t max_pattern_bytes = 8192;
constexpr size_t max_compiled_pattern_bytes = size_t{32} << 20;

bool applies_to_same_value(Check check) {
    constexpr std::array checks = {Check::reference, Check::all_of,    Check::any_of,      Check::one_of,
                                   Check::negation,  Check::condition, Check::dependencies};
    return std::ranges::find(checks, check) != checks.end();
}

class Compiler {
public:
    Compiler(const Json& root, bool heed_identifiers) : resources_(root, heed_identifiers) { node_for(root); }

    Program run() {
        // NOLINTNEXTLINE(modernize-loop-convert): filling a node adds those that it uses
        for (size_t i = 0; i != program_.nodes.size(); ++i) fill(program_.nodes[i]);
        for (const Node& node : program_.nodes)
            program_.longest_chain = std::max(program_.longest_chain, chain_from(node, 1));
        // Where a dynamic reference leads is known only during a check.
        if (!program_.dynamic_anchors.empty()) program_.longest_chain = Program::max_chain;
        return std::move(program_);
    }

private:
    Node* node_for(const Json& schema) {
        Node*& node = nodes_[&schema];
        if (!node) node = &program_.nodes.emplace_back(Node{.source = &schema});
        return node;
    }

    void fill(Node& node) {
        const Json& schema = *node.source;
        if (!schema.is(Kind::object) && !schema.is(Kind::boolean))
            throw Invalid{.place = &schema, .why = "a schema is an object, true or false"};
        node.is_false = schema.is(Kind::boolean) && !schema.is_true();
        const Resource& resource = resources_.around(schema);
        node.dynamic_anchors = dynamic_anchors_of(resource);

        const std::vector<KeywordUse> uses = keywords_of(schema, resource.draft);
        for (const KeywordUse& use : uses)
            if (const std::string_view expected = expectation(use); !expected.empty())
                throw Invalid{.place = &use.operand, .why = "expected " + std::string(expected)};
        const bool only_reference = resource.draft == Draft::v7 && schema.find("$ref");
        for (const KeywordUse& use : uses) {
            Rule rule = make_rule(use, schema, resource);
            if (rule.check == Check::none || (only_reference && rule.check != Check::reference)) continue;
            node.has_unevaluated |= rule.check == Check::unevaluated;
            node.rules.push_back(std::move(rule));
        }
    }

    Rule make_rule(const KeywordUse& use, const Json& schema, const Resource& resource) {
        const Json& operand = use.operand;
        Rule rule{.check = use.keyword.check,
                  .applies_to = use.keyword.applies_to,
                  .keyword = use.keyword.name,
                  .operand = &operand};
        for (const Json* inner : subschemas(use)) rule.schemas.push_back(inner ? node_for(*inner) : nullptr);
        if (use.keyword.shape == Shape::count) rule.count = operand.number().to_count();
        switch (rule.check) {
            case Check::type: rule.types = named_types(operand); break;
            case Check::enumeration: sort_choices(rule); break;
            case Check::pattern: rule.patterns.push_back(&pattern_for(operand)); break;
            case Check::unique_items:
                if (!operand.is_true()) rule.check = Check::none;
                break;
            case Check::items: place_items(rule, schema, resource.draft); break;
            case Check::contains: bound_contains(rule, schema, resource.draft); break;
            case Check::additional_properties:
                rule.named_properties = schema.find("properties");
                [[fallthrough]];
            case Check::pattern_properties:
                if (const Json* patterned = schema.find("patternProperties"))
                    for (const Member& member : patterned->members())
                        rule.patterns.push_back(&pattern_for(member.name));
                break;
            case Check::reference:
            case Check::dynamic_reference: link(rule, resource); break;
            case Check::condition:
                for (const Json* branch : {schema.find("then"), schema.find("else")})
                    rule.schemas.push_back(branch ? node_for(*branch) : nullptr);
                break;
            default: break;  // the operand and its schemas are all that it needs
        }
        return rule;
    }

    static void sort_choices(Rule& rule) {
        Budget unlimited(UINT64_MAX);
        for (const Json& choice : rule.operand->items()) rule.sorted_choices.push_back(&choice);
        std::ranges::sort(rule.sorted_choices, [&](const Json* one, const Json* other) {
            return compare(*one, *other, unlimited) < 0;
        });
    }

    /// Puts the older drafts' `items` and `additionalItems` in the terms of 2020-12.
    static void place_items(Rule& rule, const Json& schema, Draft draft) {
        const Json* prefix = schema.find(draft == Draft::v2020 ? "prefixItems" : "items");
        const bool has_prefix = prefix && prefix->is(Kind::array);
        if (has_prefix && prefix == rule.operand)
            rule.check = Check::prefix_items;
        else if (has_prefix)
            rule.count = prefix->size();
        else if (rule.keyword == "additionalItems")
            rule.check = Check::none;
    }

    static void bound_contains(Rule& rule, const Json& schema, Draft draft) {
        rule.count = 1;
        rule.marks_evaluated = draft == Draft::v2020;
        if (draft == Draft::v7) return;
        if (const Json* least = schema.find("minContains")) rule.count = least->number().to_count();
        if (const Json* most = schema.find("maxContains")) rule.most = most->number().to_count();
    }

    void link(Rule& rule, const Resource& from) {
        const Resources::Target target = resources_.resolve(*rule.operand, from);
        Node* node = node_for(target.schema);
        node->is_referred_to = true;
        rule.schemas.push_back(node);
        // A dynamic reference is a plain one unless it leads to a dynamic anchor.
        if (rule.check == Check::dynamic_reference &&
            resources_.around(target.schema).dynamic_anchors.contains(target.fragment))
            rule.anchor = anchor_number(target.fragment);
        else
            rule.check = Check::reference;
    }

    size_t anchor_number(const std::string& name) {
        return anchor_numbers_.emplace(name, anchor_numbers_.size()).first->second;
    }

    const DynamicAnchors* dynamic_anchors_of(const Resource& resource) {
        if (resource.dynamic_anchors.empty()) return nullptr;
        DynamicAnchors*& anchors = dynamic_anchors_[&resource];
        if (anchors) return anchors;
        anchors = &program_.dynamic_anchors.emplace_back();
        for (const auto& [name, schema] : resource.dynamic_anchors) {
            Node* node = node_for(*schema);
            node->is_referred_to = true;
            anchors->emplace(anchor_number(name), node);
        }
        return anchors;
    }

    const Pattern& pattern_for(const Json& source) {
        if (source.size() > max_pattern_bytes)
            throw Invalid{.place = &source,
                          .why = "a pattern has at most " + std::to_string(max_pattern_bytes) + " bytes"};
        try {
            const auto [entry, is_new] = program_.patterns.try_emplace(source.text(), source.text());
            if (is_new) pattern_bytes_ += entry->second.compiled_bytes();
            if (pattern_bytes_ > max_compiled_pattern_bytes)
                throw Invalid{.place = &source, .why = "its patterns take more than 32 MiB in all"};
            return entry->second;
        } catch (const std::invalid_argument& error) {
            throw Invalid{.place = &source,
                          .why = "cannot use the pattern " + excerpt(source.text()) + ": " + error.what()};
        }
    }

    /// The longest chain of schemas that apply to one value, starting with this one, which is `depth` deep.
    size_t chain_from(const Node& node, size_t depth) {
        const auto known = chains_.find(&node);
        size_t chain = known == chains_.end() ? 1 : known->second;
        if (depth + chain - 1 > Program::max_chain)
            throw Invalid{.place = node.source,
                          .why = "it refers to itself, or through more than " +
                                 std::to_string(Program::max_chain) + " others"};
        if (known != chains_.end()) return chain;
        for (const Rule& rule : node.rules)
            for (const Node* inner : rule.schemas)
                if (inner && applies_to_same_value(rule.check))
                    chain = std::max(chain, 1 + chain_from(*inner, depth + 1));
        return chains_[&node] = chain;
    }

    Resources resources_;
    Program program_;
    std::unordered_map<const Json*, Node*> nodes_;
    std::unordered_map<const Resource*, DynamicAnchors*> dynamic_anchors_;
    std::unordered_map<const Node*, size_t> chains_;
    std::map<std::string, size_t> anchor_numbers_;
    size_t pattern_bytes_ = 0;
};

}  // namespace

Program compile(const Json& root) {
    // Released schemas without `$schema` had each reference read from the root, whatever `$id` was around it.
    // So identifiers count in such a schema only if it needs them.
    try {
        return Compiler(root, root.find("$schema") != nullptr).run();
    } catch (const Invalid&) {
        if (root.find("$schema")) throw;
        return Compiler(root, true).run();
    }
}

}  // namespace purlin::channel::schema
