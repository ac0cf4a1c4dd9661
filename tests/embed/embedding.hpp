#pragma once

#include <catch2/catch.hpp>
#include <purlin/purlin.hpp>

template <>
struct Catch::StringMaker<purlin::Term> {
    static std::string convert(const purlin::Term& term) { return term.to_string(); }
};

namespace purlin::testing {

inline constexpr std::chrono::milliseconds patience = std::chrono::seconds(60);

/// Booting is slow under sanitizers, so the cases that leave a node as they found it share one.
inline Node& shared_node() {
    static Node node({.schedulers = 2, .arguments = {"-kernel", "logger_level", "none"}});
    return node;
}

}  // namespace purlin::testing
