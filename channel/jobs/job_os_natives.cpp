// The natives of purlin_job_os, which states what each does.

#include "channel/jobs/job_os_natives.hpp"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <filesystem>

#include "channel/logs/job_signals.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/os/signals.hpp"
#include "stdlib/os/user_environment.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/term/list.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

Term environment(Process& self) {
    Heap& heap = self.heap();
    ListBuilder variables(heap);
    for (const std::string_view entry : self.runtime().service<stdlib::UserEnvironment>().entries()) {
        const size_t split = entry.find('=');
        variables.push_back(heap.make_tuple(heap.make_binary(entry.substr(0, split)),
                                            heap.make_binary(entry.substr(split + 1))));
    }
    return variables.finish();
}

Term working_directory(Process& self) {
    std::error_code removed;
    return self.heap().make_binary(std::string_view(std::filesystem::current_path(removed).native()));
}

Term free_port(Process& self) {
    const Descriptor probe(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    sockaddr_in address{.sin_family = AF_INET};
    socklen_t size = sizeof address;
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    if (!probe || ::bind(probe.get(), generic, size) != 0 || ::getsockname(probe.get(), generic, &size) != 0)
        return stdlib::posix_error(self.heap(), errno);
    return self.heap().make_tuple(atom::ok, Term::small(ntohs(address.sin_port)));
}

bool is_ignored(int signal) {
    struct sigaction present{};
    return ::sigaction(signal, nullptr, &present) == 0 && present.sa_handler == SIG_IGN;
}

Result catch_signal(Process& self, Atom name) {
    const std::optional<int> number = signal_named(name);
    if (!number) return badarg();
    if ((*number == SIGHUP || *number == SIGTSTP) && is_ignored(*number)) return atom::ok;
    self.runtime().service<stdlib::OsSignals>().handle(
        *number, [&runtime = self.runtime(), receiver = self.pid(), event = Term(name)] {
            Heap heap;
            runtime.send(receiver, heap.make_tuple("signal"_atom, event));
        });
    return atom::ok;
}

Term suspend(Process& /*self*/) {
    std::ignore = std::raise(SIGSTOP);
    return atom::ok;
}

Term await_input(Process& self) {
    constexpr int recheck_ms = 100;
    while (!self.runtime().halt_request()) {
        pollfd input{STDIN_FILENO, POLLIN, 0};
        if (::poll(&input, 1, recheck_ms) <= 0) continue;
        const pid_t foreground = ::tcgetpgrp(STDIN_FILENO);
        if (foreground <= 0 || foreground == ::getpgrp()) break;
        ::poll(nullptr, 0, recheck_ms);
    }
    return atom::ok;
}

}  // namespace

void register_job_os_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_job_os";
    table.add<environment>(module, "environment");
    table.add<working_directory>(module, "working_directory");
    table.add<free_port>(module, "free_port");
    table.add<catch_signal>(module, "catch_signal");
    table.add<suspend>(module, "suspend");
    table.add_blocking<await_input>(module, "await_input");
}

}  // namespace purlin::channel
