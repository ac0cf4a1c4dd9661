#pragma once

#include <functional>
#include <optional>

#include "stdlib/otp/installation.hpp"
#include "tools/cli/options.hpp"
#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::cli {

/// What Ctrl-C does.
enum class Interrupt : uint8_t {
    break_menu,
    ignore,
    stop_evaluation,  // the shell reads it as a key, and interrupts what it is evaluating
    terminate,        // the OS's default
    notify,           // the handlers of erl_signal_server get the event `sigint`, as they do `sigterm`
};

struct NodePlan {
    /// `erl`'s command line. A +B flag in it overrides `interrupt`.
    Arguments arguments;
    Interrupt interrupt = Interrupt::terminate;
    /// Whether ERL_AFLAGS, ERL_FLAGS and ERL_ZFLAGS add to the arguments.
    bool reads_erl_flags = true;
    /// Whether PATH, ROOTDIR and so on are set as `erl` sets them, for the programs that the node starts.
    bool exports_variables = true;
    /// If not, there is no erl_signal_server, and signals have their usual effects until the program asks for
    /// them.
    bool has_kernel = true;
    /// What code:root_dir/0 gives, if not the installed OTP's root.
    std::string root;
    /// Whether that is to be a mirror of it, in which the emulator is Purlin.
    bool mirrors_root = false;
    /// Whether a release that the node builds gets Purlin as its erts.
    bool builds_releases = false;
    /// Sees the booted runtime before it starts, to configure services.
    vm::Callback<void(vm::Runtime&)> prepare;
};

/// What a bundle or a release brings with it, in place of what is installed.
struct Shipped {
    std::optional<stdlib::Installation> otp;
    std::string library_directory;
    std::string preloaded_folder;
    std::function<std::unique_ptr<vm::World>()> make_world;
};
Shipped& shipped();

std::string executable_path();
/// As in most containers. Such a locale knows only ASCII, and what the user really has is UTF-8.
bool has_no_locale();

/// The natives of every layer.
vm::NativeTable all_natives();
void register_bundle_natives(vm::NativeTable& table);

/// The runtime options of the environment, with the library folder that belongs to this executable.
vm::RuntimeOptions command_runtime_options();

/// Boots a node, runs it until it halts, flushes its output and returns its exit status. Once per OS process.
int run_node(const NodePlan& plan);

}  // namespace purlin::cli
