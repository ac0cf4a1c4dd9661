// Whatever requests come, epmd's table finds a name from its registration to its release. The input is
// requests, each after a byte of length.

#include <cstdlib>

#include "distribution/wire/name_table.hpp"
#include "vm/term/text.hpp"

using namespace purlin::distribution;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    NameTable table(4369, UINT32_MAX - 1);
    const auto finds = [&](const std::string& name) {
        return table.answer(purlin::vm::as_bytes("z" + name)).reply.data()[1] == 0;
    };
    for (WireReader input({data, size}); !input.rest().empty();) {
        const size_t length = input.read<uint8_t>();
        const std::string name = table.answer(input.take(std::min(length, input.rest().size()))).registered;
        if (name.empty()) continue;
        if (!finds(name)) std::abort();
        if (name.size() % 2 == 0) continue;
        table.release(name);
        if (finds(name)) std::abort();
    }
    return 0;
}
