#include "vm/code/module.hpp"

#include <algorithm>

namespace purlin::vm {

Function* Module::function_at(uint32_t entry_label) const {
    const auto found = std::ranges::lower_bound(by_label, entry_label, {}, &Function::entry_label);
    return found != by_label.end() && (*found)->entry_label == entry_label ? *found : nullptr;
}

Function* Module::find_function(Term function_name, uint32_t arity) const {
    for (Function& function : functions()) {
        if (function.mfa.name == function_name && function.mfa.arity == arity) return &function;
    }
    return nullptr;
}

}  // namespace purlin::vm
