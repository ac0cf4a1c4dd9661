#include "vm/code/native_list.hpp"

namespace purlin::vm {

NativeList::Entry& NativeList::add(std::string_view module, std::string_view name, uint32_t arity,
                                   NativeFunction function) {
    return entries_.emplace_back(Entry{intern(module), intern(name), arity, function});
}

}  // namespace purlin::vm
