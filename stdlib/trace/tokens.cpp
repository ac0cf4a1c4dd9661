#include "stdlib/trace/tokens.hpp"

#include "stdlib/natives/arguments.hpp"
#include "stdlib/trace/trace_natives.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/compare.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

// Messages carry no DTrace tag, as on a stock VM built without probes.
Term no_tag(Process& /*self*/) { return atom::undefined; }
Term put_tag(Process& /*self*/, Term /*tag*/) { return atom::undefined; }
Term spread_tag(Process& /*self*/, Term /*tag*/) { return atom::true_; }
Term with_tag(Process& /*self*/, Term data) { return data; }

/// 0 if `part` names no flag.
int64_t flag_named(Term part) {
    const std::pair<Term, int64_t> flags[] = {
        {"send"_atom, token_flag::send},
        {"receive"_atom, token_flag::receive},
        {"print"_atom, token_flag::print},
        {"timestamp"_atom, token_flag::timestamp},
        {"strict_monotonic_timestamp"_atom, token_flag::strict_monotonic_timestamp},
        {"monotonic_timestamp"_atom, token_flag::monotonic_timestamp}};
    for (const auto& [name, flag] : flags)
        if (name == part) return flag;
    return 0;
}

/// None if there is no such part.
Term read_part(Process& self, Term part) {
    const TraceToken token = TraceToken::of(self);
    if (part == "label"_atom) return OwnedTerm(token.label).copy_to(self.heap());
    if (part == "serial"_atom)
        return self.heap().make_tuple(Term::small(token.previous), Term::small(token.serial));
    const int64_t flag = flag_named(part);
    return flag == 0 ? Term::none() : Term::boolean((token.flags & flag) != 0);
}

Result token_info(Process& self, Atom part) {
    const Term value = read_part(self, part);
    if (value.is_none()) return badarg();
    return has_token(self) || flag_named(part) != 0 ? self.heap().make_tuple(part, value) : Term::nil();
}

Term print(Process& self, Term message) {
    if (has_token(self)) note_step(self, "print"_atom, Term::nil(), message);
    return Term::boolean(has_token(self));
}

Term print_labelled(Process& self, Term label, Term message) {
    return exactly_equal(TraceToken::of(self).label, label) ? print(self, message) : atom::false_;
}

bool are_serials(Term pair) {
    return pair.is_tuple(2) && is_small_in(Tuple(pair)[0], 0, UINT32_MAX) &&
           is_small_in(Tuple(pair)[1], 0, UINT32_MAX);
}

}  // namespace

Result set_token_part(Process& self, Atom part, Term value) {
    if (part == "sequential_trace_token"_atom && value.is_nil()) {
        const Term old = copy_token(self.heap(), self);
        if (has_token(self)) self.extras().token = {};
        return old;
    }
    TraceToken token = TraceToken::of(self);
    if (part == "label"_atom) {
        token.label = value;
    } else if (part == "serial"_atom && are_serials(value)) {
        token.previous = Tuple(value)[0].small_value();
        token.serial = Tuple(value)[1].small_value();
    } else if (const int64_t flag = flag_named(part); flag != 0 && value.is_boolean()) {
        token.flags = value == atom::true_ ? token.flags | flag : token.flags & ~flag;
    } else {
        return badarg();
    }
    const Term old = read_part(self, part);
    if (part == "serial"_atom) {
        self.extras().last_serial_received = static_cast<uint32_t>(token.previous);
        self.extras().serial_clock = static_cast<uint32_t>(token.serial);
    }
    token.store_in(self);
    return old;
}

Term copy_token(Heap& heap, const Process& process) {
    return has_token(process) ? process.extras_if_any()->token.copy_to(heap) : Term::nil();
}

Term system_tracer(Runtime& runtime) {
    const Term tracer = runtime.service<SystemTracer>().id;
    return runtime.is_alive(tracer) ? tracer : atom::false_;
}

Result set_system_tracer(Process& self, Term tracer) {
    if (tracer != atom::false_ && !tracer.is_local_pid() && !tracer.is_local_port()) return badarg();
    const Term old = system_tracer(self.runtime());
    self.runtime().service<SystemTracer>().id = tracer;
    return old;
}

void register_token_natives(NativeTable& table) {
    table.add<no_tag>("erlang", "dt_get_tag");
    table.add<no_tag>("erlang", "dt_get_tag_data");
    table.add<put_tag>("erlang", "dt_put_tag");
    table.add<spread_tag>("erlang", "dt_spread_tag");
    table.add<spread_tag>("erlang", "dt_restore_tag");
    table.add<with_tag>("erlang", "dt_prepend_vm_tag_data");
    table.add<with_tag>("erlang", "dt_append_vm_tag_data");
    table.add<set_token_part>("erlang", "seq_trace");
    table.add<token_info>("erlang", "seq_trace_info");
    table.add<print>("erlang", "seq_trace_print");
    table.add<print_labelled>("erlang", "seq_trace_print");
}

}  // namespace purlin::stdlib
