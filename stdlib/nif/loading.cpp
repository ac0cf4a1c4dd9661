#include "stdlib/nif/library.hpp"
#include "stdlib/nif/nif.hpp"
#include "vm/term/text.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// OTP's own modules ask for these, whose functions are natives of the VM.
bool is_built_in(std::string_view path) {
    return path == "erl_tracer" || path == "prim_buffer" || path == "prim_file" || path == "prim_tty" ||
           path == "zlib" || path == "zstd";
}

Result load_nif(Process& self, Term name, Term argument) {
    Heap& heap = self.heap();
    const auto path = name.is_binary() ? std::string(Binary(heap, name).text()) : string_to_utf8(name);
    if (!path || path->contains('\0')) return badarg();
    if (is_built_in(*path)) return atom::ok;
    // Loading reads files and runs the library's own set-up.
    return run_blocking(self, [&self, &heap, path = *path, argument] {
        return guard_memory([&] {
            const auto failure = self.runtime().service<nif::Libraries>().load(self, path, argument);
            return failure ? heap.make_tuple(atom::error, heap.make_tuple(failure->reason,
                                                                          heap.make_string(failure->text)))
                           : atom::ok;
        });
    });
}

}  // namespace

Result unload_purged_libraries(Process& self, Term answer) {
    Runtime& runtime = self.runtime();
    const std::shared_ptr<void> waiter(
        nullptr, [reply = self.defer(), answer](void* /*nothing*/) { reply.send(answer); });
    runtime.blocking_pool().submit(
        [&runtime, waiter] { runtime.service<nif::Libraries>().unload_purged(waiter); });
    return suspended();
}

void register_nif_natives(NativeTable& table) {
    table.add<load_nif>("erlang", "load_nif");
    nif::register_continuation_native(table);
}

}  // namespace purlin::stdlib
