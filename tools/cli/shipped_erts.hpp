#pragma once

#include "stdlib/otp/installation.hpp"
#include "tools/cli/options.hpp"
#include "tools/cli/own_pack.hpp"

namespace purlin::cli {

/// mix, relx and systools put a VM in a release by copying the files of ROOT/erts-VERSION/bin, and nothing
/// else. This makes the node see there a Purlin that needs no other file.
void offer_erts_for_releases(const stdlib::Installation& otp, const std::string& root,
                             const std::string& library_directory);

/// Runs the copy that a release has.
int run_shipped_erts(OwnPack pack, const Arguments& arguments);

}  // namespace purlin::cli
