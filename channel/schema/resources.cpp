#include "channel/schema/resources.hpp"

#include <algorithm>
#include <charconv>
#include <utility>

#include "channel/schema/uri.hpp"

namespace purlin::channel::schema {
namespace {

using Kind = Json::Kind;

constexpr size_t max_uri_bytes = 2048;

const Json* find_string(const Json& schema, std::string_view keyword) {
    const Json* value = schema.find(keyword);
    if (value && !value->is(Kind::string)) throw Invalid{.place = value, .why = "expected a string"};
    return value;
}

Draft named_draft(const Json& uri) {
    std::string_view name = uri.text();
    if (name.ends_with('#')) name.remove_suffix(1);
    for (const std::string_view scheme : {"http://", "https://"}) {
        if (!name.starts_with(scheme)) continue;
        if (name.substr(scheme.size()) == "json-schema.org/draft-06/schema")
            return Draft::v7;  // which only adds to it
        if (name.substr(scheme.size()) == "json-schema.org/draft-07/schema") return Draft::v7;
        if (name.substr(scheme.size()) == "json-schema.org/draft/2019-09/schema") return Draft::v2019;
        if (name.substr(scheme.size()) == "json-schema.org/draft/2020-12/schema") return Draft::v2020;
    }
    throw Invalid{.place = &uri,
                  .why = "unknown $schema " + excerpt(uri) + "; drafts 7, 2019-09 and 2020-12 are supported"};
}

/// The whole URI that `reference` stands for, and its fragment.
std::pair<std::string, std::string> split_reference(const Json& reference, const Resource& from) {
    const std::string_view text = reference.text();
    const size_t hash = std::min(text.find('#'), text.size());
    std::string uri = hash == 0 ? from.uri : resolve_uri(from.uri, text.substr(0, hash));
    if (uri.size() > max_uri_bytes)
        throw Invalid{.place = &reference,
                      .why = "a URI has at most " + std::to_string(max_uri_bytes) + " bytes"};
    return {std::move(uri), percent_decoded(text.substr(std::min(hash + 1, text.size())))};
}

void add_anchor(Resource& resource, const std::string& name, const Json& schema) {
    if (resource.anchors.emplace(name, &schema).first->second != &schema)
        throw Invalid{.place = &schema, .why = "another schema has the anchor " + excerpt(name)};
}

/// One step of a JSON Pointer.
const Json* child(const Json& parent, std::string_view step) {
    if (parent.is(Kind::array)) {
        size_t index = SIZE_MAX;
        std::from_chars(step.data(), step.data() + step.size(), index);
        return index < parent.size() && step == std::to_string(index) ? &parent.items()[index] : nullptr;
    }
    std::string name;
    for (size_t at = 0; at != step.size(); ++at) {
        const std::string_view pair = step.substr(at, 2);
        if (pair == "~0" || pair == "~1")
            name += step[++at] == '0' ? '~' : '/';
        else
            name += step[at];
    }
    return parent.find(name);
}

}  // namespace

Resources::Resources(const Json& root, bool heed_identifiers) {
    Resource& document = all_.emplace_back(Resource{.uri = "purlin:/schema", .root = &root});
    by_uri_.emplace(document.uri, &document);
    scan(root, document, heed_identifiers);
}

void Resources::scan(const Json& schema, Resource& outer, bool heed_identifiers) {
    if (around_.contains(&schema)) return;
    Resource& resource = heed_identifiers ? identify(schema, outer) : outer;
    around_.emplace(&schema, &resource);
    for (const KeywordUse& use : keywords_of(schema, resource.draft))
        for (const Json* inner : subschemas(use))
            if (inner) scan(*inner, resource, heed_identifiers);
}

/// Notes the names that `schema` gives itself, and returns the resource that it is in.
Resource& Resources::identify(const Json& schema, Resource& outer) {
    const Json* dialect = find_string(schema, "$schema");
    const Draft draft = dialect ? named_draft(*dialect) : outer.draft;
    const bool is_root = &schema == outer.root;
    Resource* resource = &outer;

    // In draft 7 a reference hides everything beside it. The root's `$id` is spared, as it names the
    // document.
    const Json* id = find_string(schema, "$id");
    if (id && (draft != Draft::v7 || is_root || !schema.find("$ref"))) {
        const auto [uri, fragment] = split_reference(*id, outer);
        if (uri != outer.uri) {
            resource = &all_.emplace_back(Resource{.uri = uri, .root = &schema});
            if (!by_uri_.emplace(uri, resource).second)
                throw Invalid{.place = id, .why = "another schema has the $id " + excerpt(*id)};
        }
        if (!fragment.empty() && !fragment.starts_with('/')) add_anchor(*resource, fragment, schema);
    }
    if (resource->root == &schema)
        resource->draft = draft;
    else if (draft != outer.draft)
        throw Invalid{.place = dialect, .why = "a schema of another draft needs an $id"};
    if (draft == Draft::v7) return *resource;

    if (const Json* name = find_string(schema, "$anchor"))
        add_anchor(*resource, std::string(name->text()), schema);
    if (draft == Draft::v2019) {
        const Json* recursive = schema.find("$recursiveAnchor");
        if (recursive && recursive->is_true() && resource->root == &schema)
            resource->dynamic_anchors.emplace("", &schema);
    } else if (const Json* name = find_string(schema, "$dynamicAnchor")) {
        add_anchor(*resource, std::string(name->text()), schema);
        resource->dynamic_anchors.emplace(name->text(), &schema);
    }
    return *resource;
}

Resources::Target Resources::resolve(const Json& reference, const Resource& from) {
    const auto [uri, fragment] = split_reference(reference, from);
    const auto found = by_uri_.find(uri);
    if (found == by_uri_.end())
        throw Invalid{.place = &reference,
                      .why = excerpt(reference.text()) +
                             " is not within this schema, and references are never fetched"};
    Resource* resource = found->second;

    const Json* schema = resource->root;
    if (!fragment.empty() && !fragment.starts_with('/')) {
        const auto anchor = resource->anchors.find(fragment);
        schema = anchor == resource->anchors.end() ? nullptr : anchor->second;
    }
    for (std::string_view pointer = fragment; schema && pointer.starts_with('/');) {
        const std::string_view step = pointer.substr(1, pointer.find('/', 1) - 1);
        pointer.remove_prefix(1 + step.size());
        schema = child(*schema, step);
        if (const auto known = around_.find(schema); known != around_.end()) resource = known->second;
    }
    if (!schema)
        throw Invalid{.place = &reference, .why = "there is nothing at " + excerpt(reference.text())};
    // A pointer may lead under a keyword that is unknown, where an `$id` is only data.
    scan(*schema, *resource, false);
    return {.schema = *schema, .fragment = fragment};
}

}  // namespace purlin::channel::schema
