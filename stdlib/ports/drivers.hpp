#pragma once

#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_settings.hpp"

namespace purlin::stdlib {

// Each make_*_port, here and in other folders, makes a port that has not yet entered the table, or null if it
// cannot.

std::shared_ptr<Port> make_fd_port(vm::Runtime& runtime, int input, int output, const PortSettings& settings);
/// `command` is the path of a program, or with `through_shell` a command line.
std::shared_ptr<Port> make_program_port(vm::Runtime& runtime, const std::string& command, bool through_shell,
                                        const PortSettings& settings);

}  // namespace purlin::stdlib
