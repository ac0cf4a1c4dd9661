#include "distribution/natives.hpp"

#include "distribution/cluster/cluster_natives.hpp"
#include "distribution/node/node_natives.hpp"
#include "distribution/node/process_carrier.hpp"
#include "distribution/node/remote_spawn.hpp"
#include "distribution/transport/socket.hpp"

namespace purlin::distribution {

void register_natives(vm::NativeTable& table) {
    register_node_natives(table);
    register_remote_spawn_natives(table);
    register_process_carrier_natives(table);
    register_socket_natives(table);
    register_handshake_natives(table);
    register_cluster_natives(table);
}

}  // namespace purlin::distribution
