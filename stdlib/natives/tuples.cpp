#include <algorithm>

#include "stdlib/natives/families.hpp"

namespace purlin::stdlib {
namespace {

Tuple allocate(Process& self, size_t size) {
    self.consume(size / WorkMeter::units_per_reduction);
    return self.heap().allocate_tuple(size);
}

Result setelement(Process& self, size_t position, Tuple tuple, Term value) {
    if (position - 1 >= tuple.size()) return badarg();
    const Tuple result = allocate(self, tuple.size());
    std::ranges::copy(tuple, result.begin());
    result[position - 1] = value;
    return result;
}

Result insert_element(Process& self, size_t position, Tuple tuple, Term value) {
    if (position - 1 > tuple.size() || tuple.size() == Tuple::max_size) return badarg();
    const Tuple result = allocate(self, tuple.size() + 1);
    Term* gap = std::copy_n(tuple.begin(), position - 1, result.begin());
    *gap = value;
    std::copy(tuple.begin() + position - 1, tuple.end(), gap + 1);
    return result;
}

Result append_element(Process& self, Tuple tuple, Term value) {
    return insert_element(self, tuple.size() + 1, tuple, value);
}

Result delete_element(Process& self, size_t position, Tuple tuple) {
    if (position - 1 >= tuple.size()) return badarg();
    const Tuple result = allocate(self, tuple.size() - 1);
    std::copy(tuple.begin() + position, tuple.end(),
              std::copy_n(tuple.begin(), position - 1, result.begin()));
    return result;
}

Result make_tuple_with(Process& self, size_t size, Term fill, List overrides) {
    if (size > Tuple::max_size) return badarg();
    const Tuple result = allocate(self, size);
    std::ranges::fill(result, fill);
    for (const Term entry : overrides) {
        if (!entry.is_tuple(2) || !is_small_in(Tuple(entry)[0], 1, static_cast<int64_t>(size)))
            return badarg();
        result[static_cast<size_t>(Tuple(entry)[0].small_value()) - 1] = Tuple(entry)[1];
    }
    return result;
}

Result make_tuple(Process& self, size_t size, Term fill) {
    return make_tuple_with(self, size, fill, List(Term::nil()));
}

Result list_to_tuple(Process& self, Term list) {
    const auto size = list_length(list);
    if (!size || *size > Tuple::max_size) return badarg();
    const Tuple result = allocate(self, *size);
    for (Term& element : result) element = std::exchange(list, list.tail()).head();
    return result;
}

Term tuple_to_list(Process& self, Tuple tuple) {
    self.consume(tuple.size() / WorkMeter::units_per_reduction);
    return self.heap().make_list(tuple.elements());
}

}  // namespace

void register_tuple_natives(NativeTable& table) {
    table.add<setelement>("erlang", "setelement");
    table.add<insert_element>("erlang", "insert_element");
    table.add<append_element>("erlang", "append_element");
    table.add<delete_element>("erlang", "delete_element");
    table.add<make_tuple>("erlang", "make_tuple");
    table.add<make_tuple_with>("erlang", "make_tuple");
    table.add<list_to_tuple>("erlang", "list_to_tuple");
    table.add<tuple_to_list>("erlang", "tuple_to_list");
}

}  // namespace purlin::stdlib
