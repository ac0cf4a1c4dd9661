#pragma once

#include <string>

#include "vm/support/mounts.hpp"

namespace purlin::cli {

/// The pack that this VM was started from: a bundle, or the `erlexec` of a release.
struct OwnPack {
    /// Whether the launcher started this process, and `take` has not been called.
    static bool is_offered();
    /// Also undoes what the launcher did to the environment. Throws std::runtime_error if it is damaged.
    static OwnPack take();

    std::string path;
    vm::MountedFiles files;
};

/// The whole of an open file, mapped for good. Its mode is 0 if that fails.
vm::MountedFile map_file(int descriptor);

}  // namespace purlin::cli
