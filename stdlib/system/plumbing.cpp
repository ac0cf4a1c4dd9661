#include "stdlib/natives/arguments.hpp"
#include "stdlib/system/system_natives.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

// The undocumented functions through which OTP's preloaded modules drive the stock VM's machinery.

template <AtomSpelling Name, typename... Arguments>
Result in_erlang(Process& self, Arguments... arguments) {
    return self.tail_call("purlin_plumbing"_atom, operator""_atom < Name>(), {arguments...});
}

/// The stock VM allows these only to system processes of its own, whose work Purlin does in C++.
Result refuse(Process& /*self*/, const Term* /*arguments*/) { return raise("notsup"_atom); }

Result is_process_executing_dirty(Process& self, LocalPid pid) {
    self.runtime().deliver(
        pid, make_task([reply = self.defer()](Process* target) {
            reply.send(Term::boolean(target && target->state.activity() == Activity::blocking));
        }));
    return suspended();
}

/// The trie's own nodes are not terms here, so this gives its leaves.
Result map_hashmap_children(Process& self, Map map) {
    if (map.is_flat()) return badarg();
    ListBuilder leaves(self.heap());
    map.for_each([&](Term key, Term value) { leaves.push_back(self.heap().make_cons(key, value)); });
    return leaves.finish();
}

/// A copy that starts `offset` bits into a byte, with which tests reach the slow paths.
Result unaligned_bitstring(Process& self, Bitstring source, size_t offset) {
    if (offset < 1 || offset > 7) return badarg();
    Ref<Buffer> buffer = Buffer::allocate(source.byte_size() + 1);
    buffer->data()[0] = 0;
    copy_bits(buffer->data(), offset, source.bits());
    const Term owner = self.heap().make_handle(Kind::buffer, buffer.detach(), Handle::not_appendable);
    return make_slice(self.heap(), owner, offset, source.bit_size());
}

}  // namespace

void register_plumbing_natives(NativeTable& table) {
    table.add<in_erlang<"process_display", Term, Term>>("erts_internal", "process_display");
    table.add<in_erlang<"group_leader", Term, Term, Term>>("erts_internal", "group_leader");
    table.add<in_erlang<"is_process_alive", Term, Term>>("erts_internal", "is_process_alive");
    table.add<in_erlang<"request_system_task", Term, Term, Term, Term>>("erts_internal",
                                                                        "request_system_task");
    table.add<is_process_executing_dirty>("erts_internal", "is_process_executing_dirty");
    table.add<map_hashmap_children>("erts_internal", "map_hashmap_children");
    table.add("erts_internal", "check_dirty_process_code", 2, refuse);
    table.add("erts_internal", "dirty_process_handle_signals", 1, refuse);
    table.add("erts_literal_area_collector", "release_area_switch", 0, refuse);
    table.add("erts_literal_area_collector", "send_copy_request", 3, refuse);
    table.add("erts_trace_cleaner", "check", 0, refuse).since(27);
    table.add("erts_trace_cleaner", "send_trace_clean_signal", 1, refuse).since(27);
    table.add<unaligned_bitstring>("erts_debug", "unaligned_bitstring").since(28);
}

}  // namespace purlin::stdlib
