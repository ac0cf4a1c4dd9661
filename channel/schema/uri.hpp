#pragma once

#include <string>
#include <string_view>

namespace purlin::channel::schema {

/// Resolves `reference` against `base` as RFC 3986 does. Neither has a fragment. It checks no syntax, since a
/// schema's URIs are only names.
std::string resolve_uri(std::string_view base, std::string_view reference);

/// Replaces each %XX by its byte.
std::string percent_decoded(std::string_view text);

}  // namespace purlin::channel::schema
