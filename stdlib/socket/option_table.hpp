#pragma once

#include "stdlib/socket/codecs.hpp"

namespace purlin::stdlib::sockets {

/// The codec of one of the OS's options that `socket` has a name for, or null.
const Codec* find_option(int level, int number);
/// Every option by its level, with its number if it is supported, as prim_socket wants them.
vm::Term list_options(vm::Process& self);

}  // namespace purlin::stdlib::sockets
