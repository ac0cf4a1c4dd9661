#pragma once

#include "vm/code/module.hpp"
#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {

class Runtime;

/// What takes longest to find out about a file, for the next time that the same one is loaded.
struct ModuleIndex {
    static ModuleIndex of(const Module& module);

    std::array<uint8_t, 16> md5{};
    /// Where each function begins, and the last ends. Empty if the code must be read through all the same.
    std::vector<uint32_t> bounds;
};

struct LoadOptions {
    const ModuleIndex* index = nullptr;
    /// Gets the module's new atoms, which are then left dormant.
    std::vector<Term>* dormant_atoms = nullptr;
};

/// Checks a .beam file and makes a module of it, ready for CodeTable::install. Throws BadBeam.
std::unique_ptr<Module> load_module(Runtime& runtime, std::span<const uint8_t> file,
                                    LoadOptions options = {});

}  // namespace purlin::vm
