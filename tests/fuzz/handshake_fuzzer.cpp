// Whatever packets come, either end of a handshake goes on or refuses, and creates no atom. The input is a
// byte of choices, and then packets, each after a byte of length.

#include <cstdlib>

#include "distribution/wire/handshake.hpp"
#include "vm/term/atom.hpp"

using namespace purlin::distribution;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    const size_t atoms = purlin::vm::atom_count();
    try {
        WireReader input({data, size});
        const auto choices = input.read<uint8_t>();
        const Identity self = (choices & 2) != 0 ? Identity{"h", 0, flag::supported | flag::name_me}
                                                 : Identity{"a@h", 9, flag::supported};
        Handshake handshake =
            (choices & 1) != 0 ? Handshake::dial(self, "b@h", "cookie", 1) : Handshake::listen(self, 1);
        for (;;) {
            if (handshake.receive(input.take(input.read<uint8_t>())) != Handshake::Event::introduced)
                continue;
            if ((handshake.peer().flags & flag::name_me) != 0)
                handshake.admit_as("guest@" + handshake.peer().name, 4, "cookie");
            else
                handshake.admit(static_cast<Handshake::Admission>((choices >> 2) % 3), "cookie", true);
        }
    } catch (const ProtocolError&) {
        if (purlin::vm::atom_count() != atoms) std::abort();
    }
    return 0;
}
