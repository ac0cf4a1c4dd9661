#include "tools/cli/fault_report.hpp"

#include <unistd.h>

#include <charconv>
#include <csignal>
#include <cstring>

#include "vm/code/instruction.hpp"
#include "vm/process/current_work.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/process.hpp"
#include "vm/term/wire_identifier.hpp"

namespace purlin::cli {
using namespace vm;
namespace {

// The heap may be damaged, so nothing here allocates, and each piece is written before the next is read.

void say(std::string_view text) { std::ignore = write(STDERR_FILENO, text.data(), text.size()); }

void say(uint64_t number) {
    char digits[24];
    say({digits, std::to_chars(digits, std::end(digits), number).ptr});
}

void say_function(std::string_view role, const Code& place) {
    if (place.type == Code::Type::boundary) return;
    const Mfa mfa = function_at(place);
    if (mfa.module.is_none()) return;
    for (const std::string_view piece : {role, atom_text(mfa.module), {":"}, atom_text(mfa.name), {"/"}})
        say(piece);
    say(mfa.arity);
    say("\n");
}

/// Running code keeps the top of its stack in a register, and stores it only to call a native.
void say_callers(const Process& process) {
    size_t left = 8;
    for (const Term word : process.stack.words()) {
        if (!is_return_address(word)) continue;
        say_function("  called from ", *return_target(word));
        if (--left == 0) return;
    }
}

void on_fault(int signal) {
    say("purlin: fatal signal SIG");
    say(sigabbrev_np(signal));
    const auto [process, foreign_function] = current_work;
    if (process) {
        const auto words = identifier_words(process->pid()).id;
        say(" in process <0.");
        say(words[0]);
        say(".");
        say(words[1]);
        say(">\n");
        if (foreign_function)
            say_function("  in the NIF ", *foreign_function);
        else
            say_function("  last seen in ", *process->resume_at);
        if (foreign_function || process->memory.off_scheduler) say_callers(*process);
    } else {
        say(", outside any Erlang process\n");
    }
    (void)std::raise(signal);
}

}  // namespace

void report_faults() {
    for (const int signal : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT}) {
        struct sigaction action{};
        if (sigaction(signal, nullptr, &action) != 0 || action.sa_handler != SIG_DFL) continue;
        action.sa_handler = on_fault;
        action.sa_flags = static_cast<int>(SA_RESETHAND);
        sigaction(signal, &action, nullptr);
    }
}

}  // namespace purlin::cli
