#pragma once

#include <sys/types.h>

#include <memory>
#include <string>
#include <vector>

#include "vm/process/runtime.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

struct ChildCommand {
    /// Without a slash, it is looked for along the PATH of `environment`. No shell is involved.
    std::string program;
    std::vector<std::string> arguments;    // all of argv
    std::vector<std::string> environment;  // NAME=VALUE; see Environment::entries
    std::string directory;                 // empty for the node's own
    /// The child's descriptors 0, 1, 2 and so on, at most 8; an empty one is /dev/null. It gets no others.
    std::vector<vm::Descriptor> descriptors;
    /// Makes the child's descriptor 1, a pseudo-terminal, its controlling terminal.
    bool takes_terminal = false;
    /// Its whole group gets SIGKILL when the node ends, even if the node is itself killed.
    bool dies_with_node = false;
};

struct ChildStart {
    pid_t pid = 0;              // also its process group
    int error = 0;              // an errno, if there is no child
    bool in_directory = false;  // the error is about the directory and not the program
};

/// Both run on a scheduler thread, in order, and must not block; a `start` that cannot reach the keeper
/// calls `on_start` itself. Neither runs once the runtime has stopped.
struct ChildEvents {
    vm::Callback<void(ChildStart)> on_start;
    /// The exit code, or 128 plus a signal's number. Only after a start without an error.
    vm::Callback<void(int status)> on_exit;
};

/// Starts and reaps child processes through a small helper process, itself started on first use. So a host
/// program keeps SIGCHLD, and a large node never forks. Each child leads a new session and process group,
/// with no signal blocked or ignored. Safe to call from any thread; no call waits for a child.
class Keeper final : public vm::Service {
public:
    explicit Keeper(vm::Runtime& runtime);
    ~Keeper() override;

    void start(ChildCommand command, ChildEvents events);
    /// Signals what is left of the group that the child `pid` led, also after the child itself has exited.
    void signal_group(pid_t pid, int signal);
    void stop() override;

private:
    class Connection;
    std::shared_ptr<Connection> connection_;
};

}  // namespace purlin::stdlib
