#pragma once

#include <termios.h>

#include <optional>

#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib {

/// Whether stdin and stdout are a terminal that can move its cursor. `kind` is the value of TERM, or null.
bool can_edit_lines(const char* kind);

/// The mode of the terminal on stdin, which a node puts back as it found it.
class Terminal final : public vm::Service {
public:
    explicit Terminal(vm::Runtime& runtime)
        : keeps_line_feeds_(runtime.has(vm::Feature::terminal_in_bytecode)) {}

    /// Has each key arrive at once, without an echo.
    void start_editing();
    /// Returns whether the terminal was in that mode.
    bool stop_editing();
    void stop() override { stop_editing(); }

    /// Whether Ctrl-C is a key while editing, and not a signal. Set it before the node starts.
    bool reads_interrupt_key = false;

private:
    bool keeps_line_feeds_;  // prim_tty moves straight down with one, and adds carriage returns itself
    vm::SpinLock lock_;
    std::optional<termios> original_;
};

}  // namespace purlin::stdlib
