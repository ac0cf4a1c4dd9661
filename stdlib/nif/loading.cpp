
#include "stdlib/natives/families.hpp"
#include "stdlib/nif/nif.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
namespace {

Result load_nif(Process& self, Term path, Term /*argument*/) {
    const auto name = string_to_utf8(path);
    if (name == "erl_tracer" || name == "prim_buffer" || name == "prim_file" || name == "zlib")
        return atom::ok;
    Heap& heap = self.heap();
    return raise(heap.make_tuple("not_implemented"_atom,
                                 heap.make_tuple(atom::erlang, "load_nif"_atom, Term::small(2))));
}

}  // namespace

void register_nif_natives(NativeTable& table) { table.add<load_nif>("erlang", "load_nif"); }

}  // namespace purlin::stdlib
