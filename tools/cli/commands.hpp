#pragma once

#include "tools/cli/options.hpp"

namespace purlin::cli {

// One file for each subcommand, listed in main.cpp. It gets the words after its name, and returns the exit
// status.

int erl_command(const Arguments& arguments);
int erlc_command(const Arguments& arguments);
int escript_command(const Arguments& arguments);
int run_command(const Arguments& arguments);
int shell_command(const Arguments& arguments);

}  // namespace purlin::cli
