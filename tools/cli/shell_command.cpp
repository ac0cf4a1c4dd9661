#include "stdlib/terminal/terminal.hpp"
#include "tools/cli/cluster_options.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {

int shell_command(const Arguments& arguments) {
    Options options("shell", "Starts the Erlang shell, on a new node or attached to a running one.",
                    "purlin shell --remote worker@10.0.0.2");
    Arguments paths;
    std::string remote;
    options.texts("--path", paths, "DIR", "add a folder to the code path (repeatable)");
    options.text("--remote", remote, "NODE", "evaluate on this node: NAME@HOST or NAME@HOST:PORT");
    ClusterOptions cluster(options);
    options.parse(arguments);

    NodePlan plan{.arguments = code_path_flags(paths), .interrupt = Interrupt::break_menu};
    if (!remote.empty()) {
        cluster.join(remote);
        const bool edits = stdlib::can_edit_lines(std::getenv("TERM"));
        append(plan.arguments, {edits ? "-noinput" : "-noshell", "-s", "purlin_remote_shell",
                                edits ? "on_terminal" : "on_stream", "-extra", remote});
    }
    cluster.apply(plan, ClusterRole::client);
    return run_node(plan);
}

}  // namespace purlin::cli
