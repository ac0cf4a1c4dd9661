#pragma once

#include "vm/code/module.hpp"
#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {

class Runtime;

/// Checks a .beam file and makes a module of it, ready for CodeTable::install. Throws BadBeam.
std::unique_ptr<Module> load_module(Runtime& runtime, std::span<const uint8_t> file);

}  // namespace purlin::vm
