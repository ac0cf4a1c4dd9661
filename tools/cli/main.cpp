#include <cstdio>
#include <cstdlib>
#include <new>
#include <string_view>

#include "stdlib/otp/installation.hpp"
#include "tools/cli/allocation.hpp"
#include "tools/cli/bundle_start.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/own_pack.hpp"

namespace purlin::cli {
namespace {

struct Subcommand {
    const char* name;
    int (*run)(const Arguments&);
    const char* summary;
};

constexpr Subcommand subcommands[] = {
    {"shell", shell_command, "the Erlang shell, here or on another node (the default)"},
    {"run", run_command, "run main/1 of a .erl file, a .beam file or an escript"},
    {"launch", launch_command, "run ranks of a command, and merge their output"},
    {"logs", logs_command, "follow or replay a job's output"},
    {"jobs", jobs_command, "list running and finished jobs"},
    {"wait", wait_command, "wait for a job, and exit with its status"},
    {"stop", stop_command, "stop a job"},
    {"pub", pub_command, "publish each line of stdin on a channel"},
    {"sub", sub_command, "print a channel's messages"},
    {"node", node_command, "run a node of a cluster, without a shell"},
    {"status", status_command, "show a cluster's nodes, channels, jobs and failures"},
    {"inspect", inspect_command, "show a .beam file, and the imports that this VM cannot serve"},
    {"precompile", precompile_command, "fill the code cache ahead of time"},
    {"bundle", bundle_command, "make one executable of a program or a release"},
    {"erl", erl_command, "take erl's command line"},
    {"erlc", erlc_command, "take erlc's command line"},
    {"escript", escript_command, "take escript's command line"},
};

void print_help() {
    std::puts("Purlin is a virtual machine for Erlang and Elixir.\n");
    std::puts("Usage: purlin [COMMAND] [ARGUMENT...]\n\nCommands:");
    for (const Subcommand& command : subcommands) std::printf("  %-12s%s\n", command.name, command.summary);
    std::puts("\n'purlin COMMAND --help' tells more, and 'purlin --version' prints the version.\n");
    std::puts("Example:\n  purlin run hello.erl world");
}

void print_version() {
    std::puts("purlin " PURLIN_VERSION);
    try {
        const stdlib::Installation otp = stdlib::Installation::find();
        std::printf("Erlang/OTP %u (erts %s) in %s\n", otp.release.number, otp.erts_version.c_str(),
                    otp.root.c_str());
    } catch (const std::runtime_error& problem) {
        std::printf("no Erlang/OTP to run: %s\n", problem.what());
    }
}

int dispatch(std::string_view program, const Arguments& arguments) {
    if (OwnPack::is_offered()) return run_own_pack(arguments);
    const std::string_view link = program.substr(program.rfind('/') + 1);
    if (link == "erl") return erl_link(arguments);
    if (link == "erlexec") return erlexec_link(arguments);
    if (link == "erlc") return erlc_command(arguments);
    if (link == "escript") return escript_command(arguments);
    if (arguments.empty()) return shell_command(arguments);

    const std::string& first = arguments.front();
    for (const Subcommand& command : subcommands)
        if (first == command.name) return command.run({arguments.begin() + 1, arguments.end()});
    if (first == "launch-node") return launch_node_command({arguments.begin() + 1, arguments.end()});
    if (first == "--help" || first == "-h" || first == "help") {
        print_help();
    } else if (first == "--version") {
        print_version();
    } else if (first.starts_with("--")) {
        return shell_command(arguments);
    } else {
        throw UsageError("'" + first + "' is not a command; see 'purlin --help'");
    }
    return 0;
}

int report(const std::exception& error, int status) {
    std::fprintf(stderr, "purlin: %s\n", error.what());
    return status;
}

int run(int argc, char** argv) {
    set_up_allocation();
    try {
        return dispatch(argv[0], {argv + 1, argv + argc});
    } catch (const HelpShown&) {
        return 0;
    } catch (const UsageError& error) {
        return report(error, 2);
    } catch (const std::bad_alloc&) {
        exit_for_lack_of_memory();
    } catch (const std::exception& error) {
        return report(error, 1);
    }
}

}  // namespace
}  // namespace purlin::cli

int main(int argc, char** argv) {
    const int status = purlin::cli::run(argc, argv);
    // The JIT's thread may be in the middle of a function. Exit neither waits for it nor runs the static
    // destructors that it relies on.
    std::fflush(nullptr);
    std::_Exit(status);
}
