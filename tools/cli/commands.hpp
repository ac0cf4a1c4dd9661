#pragma once

#include "tools/cli/options.hpp"

namespace purlin::cli {

// One file for each subcommand, listed in main.cpp. It gets the words after its name, and returns the exit
// status.

int erl_command(const Arguments& arguments);
/// As `purlin erl`, for scripts that go on to run programs from the root which the node reports.
int erl_link(const Arguments& arguments);
/// As `purlin erl`, in the root that $ROOTDIR names.
int erlexec_link(const Arguments& arguments);
int erlc_command(const Arguments& arguments);
int escript_command(const Arguments& arguments);
int inspect_command(const Arguments& arguments);
int precompile_command(const Arguments& arguments);
int bundle_command(const Arguments& arguments);
int launch_command(const Arguments& arguments);
/// The node that `launch --hosts` starts on each host.
int launch_node_command(const Arguments& arguments);
int jobs_command(const Arguments& arguments);
int wait_command(const Arguments& arguments);
int stop_command(const Arguments& arguments);
int logs_command(const Arguments& arguments);
int pub_command(const Arguments& arguments);
int node_command(const Arguments& arguments);
int status_command(const Arguments& arguments);
int run_command(const Arguments& arguments);
int shell_command(const Arguments& arguments);
int sub_command(const Arguments& arguments);

/// `erl`'s flags for the folders given to --path. Throws UsageError if one is missing.
Arguments code_path_flags(const Arguments& folders);
/// The flags of an escript's `%%!` line. Throws std::runtime_error if the file cannot be read.
Arguments escript_flags(const std::string& path);

}  // namespace purlin::cli
