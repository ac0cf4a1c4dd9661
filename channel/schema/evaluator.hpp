#pragma once

#include <optional>

#include "channel/schema/budget.hpp"
#include "channel/schema/failure.hpp"
#include "channel/schema/json.hpp"
#include "channel/schema/program.hpp"

namespace purlin::channel::schema {

/// Thrown when dynamic references apply more than Program::max_chain schemas to one value.
struct EndlessReference {};

/// The first rule that `payload` breaks. It recurses once for each schema in a chain, at each level of the
/// payload. Throws Budget::Spent.
std::optional<Failure> evaluate(const Program& program, const Json& payload, Budget& budget);

}  // namespace purlin::channel::schema
