#pragma once

#include <algorithm>
#include <catch2/catch.hpp>
#include <stdexcept>
#include <string>
#include <string_view>

#include "channel/schema/json_schema.hpp"

namespace purlin::channel {

/// The tests may write JSON with single quotes.
inline std::string json(std::string_view text) {
    std::string quoted(text);
    std::ranges::replace(quoted, '\'', '"');
    return quoted;
}

inline std::string verdict(std::string_view schema, std::string_view payload) {
    return JsonSchema(json(schema)).check(json(payload)).value_or("ok");
}

/// Why a schema is not compiled.
inline std::string refusal(std::string_view schema) try {
    const JsonSchema compiled(json(schema));
    return "compiled";
} catch (const std::invalid_argument& error) {
    return error.what();
}

inline void expect(std::string_view schema, std::initializer_list<std::string_view> valid,
                   std::initializer_list<std::string_view> invalid) {
    INFO(schema.substr(0, 300));
    for (const std::string_view payload : valid) {
        INFO(payload.substr(0, 300));
        CHECK(verdict(schema, payload) == "ok");
    }
    for (const std::string_view payload : invalid) {
        INFO(payload.substr(0, 300));
        CHECK_THAT(verdict(schema, payload), Catch::StartsWith("at /") && !Catch::Contains("more work"));
    }
}

inline std::string in_2019(const std::string& keywords) {
    return "{'$schema': 'https://json-schema.org/draft/2019-09/schema', " + keywords + '}';
}

inline std::string in_2020(const std::string& keywords) {
    return "{'$schema': 'https://json-schema.org/draft/2020-12/schema', " + keywords + '}';
}

}  // namespace purlin::channel
