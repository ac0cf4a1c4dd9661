#pragma once

#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_settings.hpp"

namespace purlin::stdlib {

/// The shell's line editor. Null unless stdin and stdout are a terminal that can move its cursor.
std::shared_ptr<Port> make_terminal_port(vm::Runtime& runtime, const std::string& command,
                                         const PortSettings& settings);

}  // namespace purlin::stdlib
