#include <climits>
#include <ranges>

#include "stdlib/drivers/open_port.hpp"
#include "stdlib/drivers/trace_ports.hpp"
#include "stdlib/files/ram_file_port.hpp"
#include "stdlib/inet/inet_ports.hpp"
#include "stdlib/os/environment.hpp"
#include "stdlib/ports/drivers.hpp"
#include "stdlib/terminal/terminal_port.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

struct Driver {
    std::string_view name;
    std::shared_ptr<Port> (*make)(Runtime&, const std::string& command, const PortSettings&);
};

constexpr Driver drivers[] = {
    {"tcp_inet", make_tcp_port},
    {"udp_inet", make_udp_port},
    {"ram_file_drv", make_ram_file_port},
    {"tty_sl", make_terminal_port},
    {"trace_file_drv", make_trace_file_port},
    {"trace_ip_drv", make_trace_ip_port},
};

bool is_descriptor(Term term) {
    return term.is_small() && term.small_value() >= 0 && term.small_value() <= INT_MAX;
}

/// By custom such a name is a driver's. Unless a program has it too, a shell could only fail with it.
bool is_missing_driver(Runtime& runtime, const std::string& name, const PortSettings& settings) {
    if (!name.ends_with("_drv") || name.find_first_of("/;&|=") != std::string::npos) return false;
    if (!settings.variables.empty()) return false;  // which may give another PATH
    const std::string path = runtime.service<Environment>().get("PATH").value_or("");
    for (const auto folder : std::views::split(path, ':'))
        if (access((std::string(folder.begin(), folder.end()) + "/" + name).c_str(), X_OK) == 0) return false;
    return true;
}

std::shared_ptr<Port> make_port(Runtime& runtime, Tuple name, const PortSettings& settings) {
    if (is_tagged_tuple(name, "fd"_atom, 3) && is_descriptor(name[1]) && is_descriptor(name[2]))
        return make_fd_port(runtime, static_cast<int>(name[1].small_value()),
                            static_cast<int>(name[2].small_value()), settings);
    const auto command = name.size() == 2 ? runtime.service<NativeText>().encode(name[1]) : std::nullopt;
    if (!command) return nullptr;
    if (name[0] == "spawn_executable"_atom)
        return command->empty() ? nullptr : make_program_port(runtime, *command, false, settings);
    if (settings.arguments || settings.program_name) return nullptr;
    if (name[0] != "spawn"_atom && name[0] != "spawn_driver"_atom) return nullptr;
    const std::string first_word = command->substr(0, command->find(' '));
    for (const Driver& driver : drivers)
        if (driver.name == first_word) return driver.make(runtime, *command, settings);
    if (name[0] == "spawn_driver"_atom || is_missing_driver(runtime, first_word, settings)) return nullptr;
    return make_program_port(runtime, *command, true, settings);
}

Result open_port(Process& self, Term name, Term options) {
    const auto settings = PortSettings::parse(self.runtime().service<NativeText>(), options);
    if (!settings) return "badopt"_atom;
    const auto port = name.is_tuple() ? make_port(self.runtime(), Tuple(name), *settings) : nullptr;
    if (!port) return atom::badarg;
    const Port::Guard guard(*port);
    port->parallelism = settings->parallelism;
    if (!port->enter(self.pid())) return atom::system_limit;
    self.relations().add_link(port->id());
    const Result result = port->start(self);
    if (result.is_ok() && result.value.is_atom()) self.relations().remove_link(port->id());
    return result;
}

/// The obsolete form, in which a name alone stands for {spawn, Name}.
Result open_port_or_command(Process& self, Term name, Term options) {
    return open_port(self, name.is_tuple() ? name : self.heap().make_tuple("spawn"_atom, name), options);
}

}  // namespace

void register_open_port_natives(NativeTable& table) {
    table.add<open_port_or_command>("erts_internal", "open_port").until(26);
    table.add<open_port>("erts_internal", "open_port").since(27);
}

}  // namespace purlin::stdlib
