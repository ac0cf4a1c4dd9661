#pragma once

#include "channel/channel_natives.hpp"
#include "distribution/natives.hpp"
#include "stdlib/boot/boot.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

/// A node that evaluates `expressions` and halts: with status 0 if they raised nothing.
inline std::unique_ptr<Runtime> start_node(
    std::unique_ptr<World> world, const std::string& expressions, NativeTable natives = {},
    const RuntimeOptions& runtime_options = RuntimeOptions::from_environment()) {
    const std::string script =
        "try " + expressions + " of _ -> halt(0) catch _:Why -> erlang:display(Why), halt(1) end";
    stdlib::BootOptions options{.runtime = runtime_options,
                                .otp = stdlib::Installation::find(),
                                .arguments = {"-noshell", "-noinput", "-eval", script}};
    options.runtime.library_directory = PURLIN_LIBRARY_DIR;
    stdlib::register_natives(natives);
    distribution::register_natives(natives);
    channel::register_channel_natives(natives);
    auto runtime = stdlib::boot(options, natives, std::move(world));
    runtime->start();
    return runtime;
}

}  // namespace purlin::vm
