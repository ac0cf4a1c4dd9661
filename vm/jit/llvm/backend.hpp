#pragma once

#include <expected>
#include <memory>
#include <string>
#include <string_view>

namespace purlin::vm::jit {

/// From a program, through LLVM's optimiser and ORC, to an image of machine code. See program.hpp.
class Backend {
public:
    /// Null if LLVM does not know this processor.
    static std::unique_ptr<Backend> create();
    virtual ~Backend() = default;

    /// The error says why it declines.
    virtual std::expected<std::string, std::string> compile(std::string_view program, bool is_hurried) = 0;
};

}  // namespace purlin::vm::jit
