#pragma once

#include <string>
#include <string_view>

namespace llvm {
class Module;
}

namespace purlin::vm::jit {

inline std::string entry_name(size_t index) { return "entry" + std::to_string(index); }
inline constexpr const char* symbols_name = "symbols";

/// Builds the IR of a program, and gives the number of its entries.
size_t replay(std::string_view program, llvm::Module& module);

}  // namespace purlin::vm::jit
