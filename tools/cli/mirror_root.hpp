#pragma once

#include "stdlib/otp/installation.hpp"

namespace purlin::cli {

/// A folder of links that is laid out as the root of `otp`, with Purlin in place of the emulator, so that a
/// script which finds `erl` there stays on Purlin. The library folder is that for the OTP of the build; for
/// another, a few links are made once in the cache folder. Where that is not possible, the real root.
std::string mirror_root(const stdlib::Installation& otp, const std::string& library_directory);

}  // namespace purlin::cli
