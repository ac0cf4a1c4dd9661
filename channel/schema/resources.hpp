#pragma once

#include <deque>
#include <map>
#include <string>
#include <string_view>
#include <unordered_map>

#include "channel/schema/json.hpp"
#include "channel/schema/keywords.hpp"

namespace purlin::channel::schema {

/// What is wrong with a schema, and where in it.
struct Invalid {
    const Json* place;
    std::string why;
};

/// A part of a schema's document that has a URI of its own: the root, or a schema with an `$id`.
struct Resource {
    std::string uri;
    const Json* root = nullptr;
    Draft draft = Draft::v7;
    std::map<std::string, const Json*> anchors;
    /// `$recursiveAnchor` is the one with an empty name.
    std::map<std::string, const Json*> dynamic_anchors;
};

/// Knows the resource that each schema of a document is in, and so where references lead. It never looks
/// outside the document. Its functions throw Invalid.
class Resources {
public:
    struct Target {
        const Json& schema;
        std::string fragment;
    };

    /// Without `heed_identifiers`, the document is one resource of draft 7.
    Resources(const Json& root, bool heed_identifiers);

    const Resource& around(const Json& schema) const { return *around_.at(&schema); }
    Target resolve(const Json& reference, const Resource& from);

private:
    void scan(const Json& schema, Resource& outer, bool heed_identifiers);
    Resource& identify(const Json& schema, Resource& outer);

    std::deque<Resource> all_;
    std::map<std::string, Resource*> by_uri_;
    std::unordered_map<const Json*, Resource*> around_;
};

}  // namespace purlin::channel::schema
