#pragma once

#include <memory>
#include <string>
#include <vector>

#include "stdlib/otp/installation.hpp"
#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {

/// Every native that OTP expects of the VM, apart from distribution's.
void register_natives(vm::NativeTable& table);

struct BootOptions {
    vm::RuntimeOptions runtime;
    Installation otp;
    /// What `init` gets after -root, -bindir, -progname and -home: `erl`'s command line less its + flags.
    std::vector<std::string> arguments;
    std::string program_name = "erl";
    /// Where `init` finds libraries and boot files, if not in `otp`: the root of a release.
    std::string release_root;
    /// Where the preloaded modules are, if not in `otp`.
    std::string preloaded_folder;
};

/// A runtime with OTP's preloaded modules loaded and `init` spawned; `start()` sets it going. Purlin's own
/// modules are on its code path. Throws std::runtime_error, saying what is wrong, if OTP is damaged.
std::unique_ptr<vm::Runtime> boot(const BootOptions& options, const vm::NativeTable& natives,
                                  std::unique_ptr<vm::World> world = nullptr);

}  // namespace purlin::stdlib
