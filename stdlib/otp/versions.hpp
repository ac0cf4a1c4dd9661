#pragma once

#include <string>
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// What the node reports of its OTP. It does not change after boot.
struct Versions final : vm::Service {
    explicit Versions(vm::Runtime& runtime) : otp_release(std::to_string(runtime.options().release.number)) {}

    std::string otp_release;
    std::string erts_version;
};

}  // namespace purlin::stdlib
