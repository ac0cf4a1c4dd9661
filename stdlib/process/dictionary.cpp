#include "stdlib/process/process_natives.hpp"
#include "vm/term/compare.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Term or_undefined(Term value) { return value.is_none() ? atom::undefined : value; }

Term get(Process& self, Term key) { return or_undefined(self.dictionary.get(key)); }
Term put(Process& self, Term key, Term value) { return or_undefined(self.dictionary.put(key, value)); }
Term erase(Process& self, Term key) { return or_undefined(self.dictionary.erase(key)); }
Term get_all(Process& self) { return self.dictionary.to_list(self.heap()); }

Term erase_all(Process& self) {
    const Term entries = get_all(self);
    self.dictionary.clear();
    return entries;
}

Term keys_with(Process& self, Term wanted) {
    ListBuilder keys(self.heap());
    self.dictionary.for_each([&](Term key, Term value) {
        if (wanted.is_none() || exactly_equal(value, wanted)) keys.push_back(key);
    });
    return keys.finish();
}

Term all_keys(Process& self) { return keys_with(self, Term::none()); }

}  // namespace

void register_dictionary_natives(NativeTable& table) {
    table.add<get>("erlang", "get");
    table.add<get_all>("erlang", "get");
    table.add<put>("erlang", "put");
    table.add<erase>("erlang", "erase");
    table.add<erase_all>("erlang", "erase");
    table.add<keys_with>("erlang", "get_keys");
    table.add<all_keys>("erlang", "get_keys");
}

}  // namespace purlin::stdlib
