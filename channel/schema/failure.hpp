#pragma once

#include <string>

#include "channel/schema/json.hpp"
#include "channel/schema/program.hpp"

namespace purlin::channel::schema {

/// A rule that a value breaks. It is put in words only if it turns out to be the verdict.
struct Failure {
    /// Null if the whole schema is `false`.
    const Rule* rule = nullptr;
    const Json* value = nullptr;
    /// The name or item that the rule is broken over.
    const Json* culprit = nullptr;
    /// How many items or schemas matched.
    size_t matches = 0;
    /// The rule applied `false` to the value.
    bool is_forbidden = false;
};

/// As "at PATH: RULE: WORDS".
std::string describe(const Failure& failure, const Json& payload);

}  // namespace purlin::channel::schema
