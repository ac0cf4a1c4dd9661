#pragma once

#include <cstdint>

namespace purlin::vm {

/// Listed in features.hpp, which only the files that ask about one include.
enum class Feature : uint8_t;

/// The OTP release that a node runs. Code asks it for a feature by name, and never compares its number.
struct Release {
    static constexpr unsigned oldest = 25;
    static constexpr unsigned newest = 29;

    static constexpr Release of_erts(unsigned major_version) { return {major_version + erts_lag}; }
    constexpr unsigned erts_major_version() const { return number - erts_lag; }
    constexpr bool has(Feature feature) const { return number >= static_cast<unsigned>(feature); }

    unsigned number = oldest;

private:
    static constexpr unsigned erts_lag = 12;
};

}  // namespace purlin::vm
