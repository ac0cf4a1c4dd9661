#include "tools/cli/break_menu.hpp"

#include <unistd.h>

#include <array>

#include "stdlib/os/signals.hpp"
#include "stdlib/terminal/terminal.hpp"
#include "vm/process/spawn.hpp"

namespace purlin::cli {
namespace {

using namespace vm;

void say(std::string_view text) { std::ignore = write(STDOUT_FILENO, text.data(), text.size()); }

void abort_at_once(int /*signal*/) {
    std::ignore = write(STDOUT_FILENO, "\n", 1);
    _exit(0);
}

char read_choice() {
    std::array<char, 256> line{};
    return read(STDIN_FILENO, line.data(), line.size()) > 0 ? line[0] : 'a';
}

/// False to abort.
bool ask(Runtime& runtime) {
    say("\nBREAK: (a)bort (c)ontinue (p)roc info (i)nfo (l)oaded (v)ersion\n");
    for (;;) {
        const char choice = read_choice();
        if (choice == 'a' || choice == 'A' || choice == 'q') return false;
        if (choice == 'c') return true;
        if (std::string_view("pilv").contains(choice)) {
            Heap heap;
            spawn(runtime, "purlin_break"_atom, "report"_atom, heap.make_list({Term::small(choice)}),
                  {.priority = Priority::max});
            return true;
        }
        if (choice != '\n') say("Type one of the letters in brackets, and then Enter.\n");
    }
}

/// This waits for the user inside the poller on purpose: while it does, the shell cannot take the answer.
void on_interrupt(Runtime& runtime) {
    auto& terminal = runtime.service<stdlib::Terminal>();
    const bool was_editing = terminal.stop_editing();
    runtime.service<stdlib::OsSignals>().release(SIGINT, abort_at_once);
    if (!ask(runtime)) {
        runtime.halt({.status = 0, .flush = false});
        return;
    }
    install_break_menu(runtime);
    if (was_editing) terminal.start_editing();
}

}  // namespace

void install_break_menu(Runtime& runtime) {
    runtime.service<stdlib::OsSignals>().handle(SIGINT, [&runtime] { on_interrupt(runtime); });
}

}  // namespace purlin::cli
