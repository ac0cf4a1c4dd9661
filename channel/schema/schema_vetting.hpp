#pragma once

#include <nlohmann/json.hpp>
#include <set>
#include <string>

namespace purlin::channel {

/// What validation must know about a schema's regular expressions.
struct SchemaPatterns {
    std::set<std::string> sources;
    bool match_names = false;  // some apply to property names
};

/// Refuses what the validating library would accept by mistake or never return from: a keyword of the wrong
/// shape, a reference to nothing, a schema that applies itself to the same value. It also removes `format`
/// and `id`, which only annotate. Throws std::invalid_argument, naming the place.
SchemaPatterns vet_schema(nlohmann::json& schema);

}  // namespace purlin::channel
