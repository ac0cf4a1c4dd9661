// Messages carry no DTrace tag, as on a stock VM built without probes, and no sequential trace token. OTP
// saves and restores both around its own messages, so reading and clearing them work.

#include "stdlib/trace/trace_natives.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Term no_tag(Process& /*self*/) { return atom::undefined; }
Term put_tag(Process& /*self*/, Term /*tag*/) { return atom::undefined; }
Term spread_tag(Process& /*self*/, Term /*tag*/) { return atom::true_; }
Term with_tag(Process& /*self*/, Term data) { return data; }

Result seq_trace(Process& self, Atom part, Term value) {
    if (part == "sequential_trace_token"_atom && value.is_nil()) return value;
    return raise(self.heap().make_tuple(
        "not_implemented"_atom, self.heap().make_tuple(atom::erlang, "seq_trace"_atom, Term::small(2))));
}

Term seq_trace_info(Process& self, Atom part) {
    return part == "label"_atom || part == "serial"_atom ? Term::nil()
                                                         : self.heap().make_tuple(part, atom::false_);
}

Term print(Process& /*self*/, Term /*message*/) { return atom::false_; }
Term print_labelled(Process& /*self*/, Term /*label*/, Term /*message*/) { return atom::false_; }

}  // namespace

void register_token_natives(NativeTable& table) {
    table.add<no_tag>("erlang", "dt_get_tag");
    table.add<no_tag>("erlang", "dt_get_tag_data");
    table.add<put_tag>("erlang", "dt_put_tag");
    table.add<spread_tag>("erlang", "dt_spread_tag");
    table.add<spread_tag>("erlang", "dt_restore_tag");
    table.add<with_tag>("erlang", "dt_prepend_vm_tag_data");
    table.add<with_tag>("erlang", "dt_append_vm_tag_data");
    table.add<seq_trace>("erlang", "seq_trace");
    table.add<seq_trace_info>("erlang", "seq_trace_info");
    table.add<print>("erlang", "seq_trace_print");
    table.add<print_labelled>("erlang", "seq_trace_print");
}

}  // namespace purlin::stdlib
