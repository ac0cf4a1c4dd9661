// Whatever an authenticated peer sends, its connection acts on it or fails, and every relation is settled.
// The first byte of the input is the size of the pieces that the rest arrives in.

#include "distribution/node/router.hpp"
#include "vm/assembly.hpp"
#include "vm/process/native.hpp"

using namespace purlin;
using namespace purlin::distribution;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    // It never runs a process, so the few that a peer may spawn just fill its table.
    static auto* const runtime = [] {
        auto* made = vm::make_runtime({.schedulers = 0, .max_processes = 1024, .jit = vm::JitMode::off},
                                      vm::NativeTable())
                         .release();
        made->set_node({vm::intern("a@h"), 9});
        return made;
    }();
    if (size == 0) return 0;
    const auto connection = vm::make_resource<Connection>(*runtime, vm::intern("b@h"), 1);
    connection->come_up(data[0] % 2 == 0 ? flag::supported : flag::mandatory, vm::Term::local_pid(1 << 20));
    for (Bytes rest(data + 1, size - 1); !rest.empty();) {
        size_t count = rest.size();
        connection->take_input([&](std::span<uint8_t> space) {
            count = std::min({space.size(), rest.size(), size_t{data[0]} + 1});
            std::memcpy(space.data(), rest.data(), count);
            return count;
        });
        rest = rest.subspan(count);
    }
    connection->close(0).settle(*runtime, vm::atom::noproc);
    return 0;
}
