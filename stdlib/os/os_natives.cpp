#include "stdlib/os/os_natives.hpp"

namespace purlin::stdlib {

void register_os_natives(vm::NativeTable& table) {
    register_buffer_natives(table);
    register_calendar_natives(table);
    register_clock_natives(table);
    register_environment_natives(table);
    register_file_name_natives(table);
    register_file_natives(table);
    register_open_port_natives(table);
    register_path_natives(table);
    register_port_natives(table);
    register_resolver_natives(table);
    register_signal_natives(table);
}

}  // namespace purlin::stdlib
