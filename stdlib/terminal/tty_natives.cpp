#include <poll.h>
#include <sys/ioctl.h>

#include <csignal>

#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/output.hpp"
#include "stdlib/terminal/standard_input.hpp"
#include "stdlib/terminal/terminal.hpp"
#include "stdlib/terminal/terminal_natives.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// stdin, together with stdout or stderr.
class Tty final : public Resource {
public:
    explicit Tty(int shared) : stream(shared), writer(empty_output.borrow(shared)) {}

    const int stream;
    Output empty_output;  // each write starts from a copy
    const Descriptor writer;
    std::atomic<bool> wants_keys = false;
};

/// -1 for an unknown name.
int stream_named(Term name) {
    if (name == "stdin"_atom) return STDIN_FILENO;
    if (name == "stdout"_atom) return STDOUT_FILENO;
    return name == "stderr"_atom ? STDERR_FILENO : -1;
}

Term failed_call(Heap& heap, Term function, int error) {
    return heap.make_tuple(atom::error, heap.make_tuple(function, posix_atom(error)));
}

Result is_terminal(Process& /*self*/, Term device) {
    const Tty* tty = resource_cast<Tty>(device);
    const int stream = tty ? tty->stream : stream_named(device);
    if (stream < 0) return badarg();
    if (isatty(stream)) return atom::true_;
    return errno == EBADF ? "ebadf"_atom : atom::false_;
}

Result create(Process& self, Term name) {
    const int stream = stream_named(name);
    if (stream <= STDIN_FILENO) return badarg();
    return self.heap().make_tuple(atom::ok, make_resource<Tty>(stream)->to_term(self.heap()));
}

Result create_for_stdout(Process& self) { return create(self, "stdout"_atom); }

Result is_open(Process& /*self*/, Tty& /*tty*/, Term name) {
    pollfd request{.fd = stream_named(name)};
    if (request.fd < 0) return badarg();
    return poll(&request, 1, 0) > 0 ? atom::false_ : atom::true_;
}

Term window_size(Process& self, Tty& tty) {
    Heap& heap = self.heap();
    winsize window{};
    if (ioctl(tty.stream, TIOCGWINSZ, &window) != 0) return posix_error(heap, ENOTSUP);
    return heap.make_tuple(atom::ok, heap.make_tuple(Term::small(window.ws_col), Term::small(window.ws_row)));
}

/// Only a Windows console has another.
Term encoding(Process& /*self*/, Tty& /*tty*/) { return "utf8"_atom; }

// Modes.

Term choose_mode(Process& self, Tty& tty, bool wants_keys) {
    if (wants_keys && !isatty(tty.stream)) return posix_error(self.heap(), ENOTSUP);
    if (tty.wants_keys.exchange(wants_keys) && !wants_keys) self.runtime().service<Terminal>().stop_editing();
    return atom::ok;
}

Term apply_mode(Process& self, Tty& tty) {
    if (tty.wants_keys) self.runtime().service<Terminal>().start_editing();
    return atom::ok;
}

Result prepare_mode(Process& self, Tty& tty, Term name, Map options) {
    if (stream_named(name) < 0) return badarg();
    return choose_mode(self, tty, options.find("canon"_atom) != atom::true_);
}

Result set_mode(Process& self, Tty& tty, Map options) {
    const Term input = options.find("input"_atom);
    if (input.is_none()) return badarg();
    const Term outcome = choose_mode(self, tty, input == "raw"_atom);
    return outcome == atom::ok ? apply_mode(self, tty) : outcome;
}

// Input.

Term ready_message(Heap& heap, Tty& tty, Term tag) {
    return heap.make_tuple("select"_atom, tty.to_term(heap), tag, "ready_input"_atom);
}

Term await_input(Process& self, Tty& tty, Reference tag) {
    self.runtime().service<StandardInput>().notify_when_ready(self.pid(),
                                                              ready_message(self.heap(), tty, tag));
    return atom::ok;
}

Term await_input_and_signals(Process& self, Tty& tty, Reference signal_tag, Reference input_tag) {
    if (isatty(tty.stream)) {
        self.runtime().service<StandardInput>().notify_of_signals(
            self.pid(), ready_message(self.heap(), tty, signal_tag));
    }
    return await_input(self, tty, input_tag);
}

Term read_signal(Process& self, Tty& /*tty*/, Reference /*tag*/) {
    const int signal = self.runtime().service<StandardInput>().take_signal();
    if (signal == 0) return failed_call(self.heap(), "read"_atom, EAGAIN);
    return self.heap().make_tuple(atom::ok, signal == SIGCONT ? "cont"_atom : "winch"_atom);
}

/// Reads what stdin has now, and asks to be told of more.
Term read_available(Process& self, Tty& tty, Reference tag, size_t limit) {
    Heap& heap = self.heap();
    pollfd request{.fd = self.runtime().service<StandardInput>().descriptor(), .events = POLLIN};
    if (request.fd < 0) return heap.make_tuple(atom::error, "closed"_atom);
    const auto bytes = std::make_unique_for_overwrite<uint8_t[]>(limit);
    ssize_t count = 0;
    // Another program may have taken the input since the notice, and then a read would wait.
    if (limit != 0 && poll(&request, 1, 0) > 0) {
        count = read(request.fd, bytes.get(), limit);
        if (count == 0) return heap.make_tuple(atom::error, "closed"_atom);
        if (count < 0 && errno != EAGAIN && errno != EINTR) return failed_call(heap, "read"_atom, errno);
    }
    await_input(self, tty, tag);
    return heap.make_tuple(atom::ok,
                           heap.make_binary({bytes.get(), count < 0 ? 0 : static_cast<size_t>(count)}));
}

Result read_up_to(Process& self, Tty& tty, Reference tag, size_t wanted) {
    constexpr size_t largest_read = 64 << 10;
    const auto work = [&self, &tty, tag, limit = std::min(wanted, largest_read)]() -> Result {
        return read_available(self, tty, tag, limit);
    };
    return self.runtime().service<StandardInput>().is_file() ? run_blocking(self, work) : work();
}

Result read_some(Process& self, Tty& tty, Reference tag) {
    constexpr size_t usual_read = 1024;
    return read_up_to(self, tty, tag, usual_read);
}

// Output.

/// Returns an errno or 0.
int finish_writing(const Runtime& runtime, Output& output, int descriptor) {
    int error = 0;
    while (error == 0 && !output.queue.empty()) {
        pollfd request{.fd = descriptor, .events = POLLOUT};
        // A node that stops interrupts the wait.
        if (poll(&request, 1, -1) < 0 && runtime.halt_request()) return EINTR;
        error = output.write_some(descriptor);
    }
    return error;
}

/// Most writes go through at once, and only the others take a thread.
Result write_all(Process& self, Tty& tty, Term data) {
    if (!iodata_size(data)) return badarg();
    Output output = tty.empty_output;
    output.queue.append(data);
    if (const int error = output.write_some(tty.writer.get())) return posix_error(self.heap(), error);
    if (output.queue.empty()) return atom::ok;
    return run_blocking(self, [&self, &tty, rest = std::make_shared<Output>(std::move(output))]() -> Result {
        const int error = finish_writing(self.runtime(), *rest, tty.writer.get());
        return error == 0 ? atom::ok : posix_error(self.heap(), error);
    });
}

}  // namespace

void register_tty_natives(NativeTable& table) {
    table.add<is_terminal>("prim_tty", "isatty").since(26);
    table.add<window_size>("prim_tty", "tty_window_size").since(26);
    table.add<encoding>("prim_tty", "tty_encoding").since(26);
    table.add<write_all>("prim_tty", "write_nif").since(26);

    table.add<create_for_stdout>("prim_tty", "tty_create").since(26).until(27);
    table.add<prepare_mode>("prim_tty", "tty_init").since(26).until(27);
    table.add<apply_mode>("prim_tty", "tty_set").since(26).until(27);
    table.add<await_input_and_signals>("prim_tty", "tty_select").since(26).until(27);
    table.add<read_some>("prim_tty", "read_nif").since(26).until(27);
    table.add<read_signal>("prim_tty", "tty_read_signal").since(26).until(27);

    table.add<create>("prim_tty", "tty_create").since(28);
    table.add<set_mode>("prim_tty", "tty_init").since(28);
    table.add<await_input>("prim_tty", "tty_select").since(28);
    table.add<read_up_to>("prim_tty", "read_nif").since(28);
    table.add<is_open>("prim_tty", "tty_is_open").since(28);
}

}  // namespace purlin::stdlib
