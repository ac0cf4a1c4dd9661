#include "stdlib/socket/socket_natives.hpp"

#include "stdlib/socket/socket_census.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

// The stock VM fills prim_socket's tables and starts the registry as it boots. Here the two functions that
// look for them do that, so a node without sockets pays nothing.

Result find_table(Process& self, Term name) {
    return self.tail_call("purlin_socket_tables"_atom, "find"_atom, {name});
}

Result find_registry(Process& self) {
    const Term pid = self.runtime().service<sockets::SocketCensus>().registry();
    return pid.is_none() ? raise(atom::system_limit) : pid;
}

Result not_supported(Process& /*self*/, const Term* /*arguments*/) { return raise("notsup"_atom); }

/// These raise what they do on a stock VM that was built for Linux without SCTP.
void register_unsupported_natives(NativeTable& table) {
    table.add("prim_socket", "nif_bind", 3, not_supported);
    for (const auto* name : {"nif_peeloff", "nif_socknames", "nif_peernames"})
        table.add("prim_socket", name, 2, not_supported).since(29);
    for (const auto* name : {"nif_get_adapters_addresses", "nif_get_if_entry", "nif_get_interface_info",
                             "nif_get_ip_address_table"})
        table.add("prim_net", name, 1, not_supported);
}

}  // namespace

void register_socket_natives(NativeTable& table) {
    table.add<find_table>("prim_socket", "p_get");
    table.add<find_table>("prim_net", "p_get").since(29);
    table.add<find_registry>("socket_registry", "whoami");
    register_unsupported_natives(table);
    sockets::register_connection_natives(table);
    sockets::register_info_natives(table);
    sockets::register_ioctl_natives(table);
    sockets::register_net_natives(table);
    sockets::register_option_natives(table);
    sockets::register_receive_natives(table);
    sockets::register_send_natives(table);
}

}  // namespace purlin::stdlib
