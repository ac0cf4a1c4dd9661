#pragma once

#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_settings.hpp"

namespace purlin::stdlib {

std::shared_ptr<Port> make_tcp_port(vm::Runtime& runtime, const std::string& command,
                                    const PortSettings& settings);
std::shared_ptr<Port> make_udp_port(vm::Runtime& runtime, const std::string& command,
                                    const PortSettings& settings);

}  // namespace purlin::stdlib
