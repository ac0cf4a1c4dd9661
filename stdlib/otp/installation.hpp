#pragma once

#include <string>

#include "vm/support/release.hpp"

namespace purlin::stdlib {

/// An Erlang/OTP on this machine, of a release that Purlin runs.
struct Installation {
    /// Throws std::runtime_error, saying what to do, if there is none in `root` or it is too old or too new.
    static Installation at(const std::string& root);
    /// The one that the user has: in $PURLIN_OTP_ROOT, else that of the first stock `erl` on PATH, else the
    /// one that Purlin was built with. Throws as `at` does.
    static Installation find();

    std::string erts_folder() const { return "erts-" + erts_version; }

    std::string root;
    std::string erts_version;
    vm::Release release;
};

}  // namespace purlin::stdlib
