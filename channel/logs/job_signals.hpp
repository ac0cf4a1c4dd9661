#pragma once

#include <csignal>
#include <optional>
#include <string_view>
#include <utility>

#include "vm/term/atom.hpp"

namespace purlin::channel {

/// The number of a signal that launchers catch or ranks are sent, named as in `sigterm`.
inline std::optional<int> signal_named(vm::Term atom) {
    constexpr std::pair<std::string_view, int> known[] = {
        {"sighup", SIGHUP},   {"sigint", SIGINT},   {"sigquit", SIGQUIT}, {"sigkill", SIGKILL},
        {"sigterm", SIGTERM}, {"sigusr1", SIGUSR1}, {"sigusr2", SIGUSR2}, {"sigcont", SIGCONT},
        {"sigstop", SIGSTOP}, {"sigtstp", SIGTSTP}};
    for (const auto& [name, number] : known)
        if (name == vm::atom_text(atom)) return number;
    return std::nullopt;
}

}  // namespace purlin::channel
