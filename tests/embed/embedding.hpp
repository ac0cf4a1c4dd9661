#pragma once

#include <catch2/catch.hpp>
#include <cstdlib>
#include <filesystem>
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

struct TemporaryFolder {
    TemporaryFolder() { REQUIRE(mkdtemp(path.data())); }
    ~TemporaryFolder() { std::filesystem::remove_all(path); }

    std::string path = std::filesystem::temp_directory_path() / "purlin-embed-XXXXXX";
};

/// Likewise for the cases that need a home for durable channels.
inline ChannelSupervisor& shared_home() {
    static const TemporaryFolder folder;
    static Node node(
        {.schedulers = 2, .arguments = {"-kernel", "logger_level", "none"}, .data = folder.path});
    static ChannelSupervisor supervisor(node);
    return supervisor;
}

}  // namespace purlin::testing
