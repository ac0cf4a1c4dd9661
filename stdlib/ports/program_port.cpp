#include <fcntl.h>

#include "stdlib/os/environment.hpp"
#include "stdlib/os/keeper.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/drivers.hpp"
#include "stdlib/ports/stream_port.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

Descriptor copy_of(int descriptor) { return Descriptor(fcntl(descriptor, F_DUPFD_CLOEXEC, 3)); }

/// {spawn, Command} and {spawn_executable, Path}: pipes to a child process.
class ProgramPort final : public StreamPort {
public:
    ProgramPort(Runtime& runtime, const std::string& command, bool through_shell,
                const PortSettings& settings)
        : StreamPort(runtime, command, settings), through_shell_(through_shell) {
        constexpr int patience_ms = 5000;
        flush_patience_ms = patience_ms;
    }

    Result start(Process& opener) override {
        ChildCommand command = describe_child();
        if (!connect_pipes(command.descriptors)) {
            const Term reason = posix_atom(errno);
            abandon();
            return reason;
        }
        // The keeper may answer at once, so it is asked only when this port's lock has been released.
        const Reply reply = opener.defer();
        ChildEvents events{guarded([this, reply](ChildStart child) { on_start(child, reply); }),
                           guarded([this](int status) { on_exit(status); })};
        reply.resume([command = std::move(command), events = std::move(events)](Process& self) mutable {
            self.runtime().service<Keeper>().start(std::move(command), std::move(events));
            return suspended();
        });
        return suspended();
    }

    Term os_pid() const override { return pid_ == 0 ? atom::undefined : Term::small(pid_); }

private:
    ChildCommand describe_child() const {
        ChildCommand command{.environment = runtime().service<Environment>().entries(),
                             .directory = settings.directory};
        for (const auto& [variable, value] : settings.variables)
            change_variable(command.environment, variable, value);
        if (through_shell_) {
            command.program = "/bin/sh";
            command.arguments = {"sh", "-c", "exec " + name()};
        } else {
            command.program = name().contains('/') ? name() : "./" + name();
            command.arguments = settings.arguments.value_or(std::vector<std::string>());
            command.arguments.insert(command.arguments.begin(), settings.program_name.value_or(name()));
        }
        return command;
    }

    /// Makes a pipe of which `ours` is the end numbered `our_end`.
    static bool make_pipe(Polled& ours, int our_end, Descriptor& theirs) {
        int ends[2];
        if (pipe2(ends, O_CLOEXEC) != 0) return false;
        ours.reset(Descriptor(ends[our_end]));
        theirs = Descriptor(ends[1 - our_end]);
        return fcntl(ours.get(), F_SETFL, O_NONBLOCK) == 0;
    }

    bool connect_pipes(std::vector<Descriptor>& child) {
        for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO})
            child.push_back(copy_of(standard));
        const size_t first = settings.uses_stdio ? 0 : child.size();
        child.resize(std::max(child.size(), first + 2));
        if (settings.writes && !make_pipe(writer, 1, child[first])) return false;
        if (settings.reads && !make_pipe(reader, 0, child[first + 1])) return false;
        if (settings.stderr_to_stdout) child[STDERR_FILENO] = copy_of(child[STDOUT_FILENO].get());
        return true;
    }

    void on_start(ChildStart child, const Reply& reply) {
        if (child.error != 0 && !child.in_directory) {
            abandon();
            reply.resume([port = id(), reason = posix_atom(child.error)](Process& opener) -> Result {
                opener.relations().remove_link(port);
                return reason;
            });
            return;
        }
        pid_ = child.pid;
        reply.send(id());
        start_reading();
        // To Erlang code, a missing directory looks like a program that exits with the errno.
        if (child.error != 0) on_exit(child.error);
    }

    void on_exit(int status) {
        status_ = status;
        if (settings.reports_exit && !reader && is_open()) on_input_end(0);
    }

    /// The exit status follows all of the output, so whichever of the two ends last reports it.
    void on_input_end(int error) override {
        if (settings.reports_exit && error == 0) {
            if (!status_) return;
            Heap heap;
            tell_owner(heap, heap.make_tuple("exit_status"_atom, Term::small(*status_)));
        }
        StreamPort::on_input_end(error);
    }

    bool through_shell_;
    pid_t pid_ = 0;
    std::optional<int> status_;
};

}  // namespace

std::shared_ptr<Port> make_program_port(Runtime& runtime, const std::string& command, bool through_shell,
                                        const PortSettings& settings) {
    return std::make_shared<ProgramPort>(runtime, command, through_shell, settings);
}

}  // namespace purlin::stdlib
