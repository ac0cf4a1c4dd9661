#pragma once

#include <optional>
#include <vector>

#include "stdlib/ets/table.hpp"

// What the heads of a valid match specification say about the keys that it can match.

namespace purlin::stdlib::ets {

/// The only keys that can match, distinct and in `direction`; nothing if some head leaves its key open.
std::optional<std::vector<Term>> bound_keys(const Table& table, Term spec, Direction direction);
/// The key pattern that all heads share, or none.
Term common_key_pattern(const Table& table, Term spec);
/// Negative if every key that `pattern` matches is below `key`, positive if every one is above, else 0.
int compare_with_pattern(Term pattern, Term key);
/// Whether each clause returns an object with the key that it matched, as ets:select_replace/2 demands.
bool keeps_keys(const Table& table, Term spec);

}  // namespace purlin::stdlib::ets
