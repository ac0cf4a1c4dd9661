#include <algorithm>

#include "stdlib/code/code_natives.hpp"
#include "vm/code/code_table.hpp"
#include "vm/interpreter/calls.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// Spreads the arguments over the X registers, and gives their number.
uint32_t spread(Process& self, List arguments) {
    uint32_t count = 0;
    for (const Term argument : arguments) self.x[count++] = argument;
    return count;
}

bool is_too_long(List arguments) { return list_length(arguments) > max_arity; }

Result apply_fun(Process& self, Term fun, List arguments) {
    if (is_too_long(arguments)) return raise(atom::system_limit);
    const Result call = call_fun(self, fun, spread(self, arguments));
    if (call.status != Status::raised) return call;
    Exception exception = Exception::from(call);
    exception.first_frame = self.heap().make_tuple(atom::erlang, "apply"_atom, Term::small(2), Term::nil());
    return record(self.heap(), exception);
}

Result apply_by_name(Process& self, Atom module, Atom name, List arguments) {
    return is_too_long(arguments) ? raise(atom::system_limit)
                                  : call_by_name(self, module, name, spread(self, arguments));
}

Result make_fun(Process& self, Atom module, Atom name, size_t arity) {
    if (arity > max_arity) return badarg();
    return Fun::allocate(
        self.heap(), self.runtime().code().exports.intern({module, name, static_cast<uint32_t>(arity)}).link);
}

Term name_of(const FunEntry& entry) { return entry.name.is_none() ? Term::nil() : entry.name; }

/// None for an unknown item.
Term fun_item(Process& self, Fun fun, Term item) {
    Heap& heap = self.heap();
    const FunEntry& entry = self.runtime().code().known_entry(fun.entry());
    const auto if_local = [&](Term value) { return entry.is_external ? atom::undefined : value; };
    if (item == "module"_atom) return entry.module;
    if (item == "name"_atom) return name_of(entry);
    if (item == "arity"_atom) return Term::small(entry.arity);
    if (item == "env"_atom) return heap.make_list(fun.captured());
    if (item == "type"_atom) return entry.is_external ? "external"_atom : "local"_atom;
    if (item == "pid"_atom)
        return if_local(Term::local_pid(0));  // funs do not record their creator, as from OTP 27
    if (item == "index"_atom || item == "new_index"_atom) return if_local(Term::small(entry.index));
    if (item == "uniq"_atom) return if_local(Term::small(entry.old_uniq));
    if (item == "new_uniq"_atom) return if_local(heap.make_binary(entry.module_md5));
    return Term::none();
}

Result fun_info(Process& self, Fun fun, Atom item) {
    const Term value = fun_item(self, fun, item);
    return value.is_none() ? badarg() : self.heap().make_tuple(item, value);
}

Term fun_info_mfa(Process& self, Fun fun) {
    const FunEntry& entry = self.runtime().code().known_entry(fun.entry());
    return self.heap().make_tuple(entry.module, name_of(entry), Term::small(fun.arity()));
}

}  // namespace

void register_fun_natives(NativeTable& table) {
    table.add<apply_fun>("erlang", "apply");
    table.add<apply_by_name>("erlang", "apply");
    table.add<make_fun>("erlang", "make_fun");
    table.add<fun_info>("erlang", "fun_info");
    table.add<fun_info_mfa>("erlang", "fun_info_mfa");
}

}  // namespace purlin::stdlib
