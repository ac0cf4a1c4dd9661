#pragma once

#include <string>
#include <vector>

#include "vm/loader/loader.hpp"

namespace purlin::vm {

/// A module that a run loaded as it started.
struct PastLoad {
    std::string path;
    uint64_t digest = 0;  // BeamChunks::digest
    ModuleIndex index{};
    std::vector<uint32_t> called{};  // indices of functions
};

/// Changes with the layout of these, and with what an index means.
inline constexpr std::string_view load_list_format = "1";

std::string serialise(std::span<const PastLoad> loads);
std::vector<PastLoad> deserialise_loads(const std::string& bytes);

}  // namespace purlin::vm
