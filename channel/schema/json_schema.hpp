#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace purlin::channel {

/// A compiled JSON Schema of draft 7, 2019-09 or 2020-12. Safe to use from any thread. A check takes at most
/// time in proportion to the size of its payload; see docs/schemas.md.
class JsonSchema {
public:
    static constexpr size_t max_schema_size = size_t{1} << 20;

    /// Throws std::invalid_argument, saying what is wrong.
    explicit JsonSchema(std::string_view text);
    ~JsonSchema();

    /// Why `payload` is refused, as "at PATH: RULE: WORDS" if it is JSON.
    std::optional<std::string> check(std::string_view payload) const;

private:
    struct Compiled;
    std::unique_ptr<Compiled> compiled_;
};

}  // namespace purlin::channel
