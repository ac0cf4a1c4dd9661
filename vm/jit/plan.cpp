#include "vm/jit/plan.hpp"

#include <algorithm>

#include "vm/jit/unit_builder.hpp"

namespace purlin::vm::jit {
namespace {

/// Only integers and floats are worth keeping a loop's arguments as.
LoopTypes worth_assuming(LoopTypes found) {
    for (auto& [function, arguments] : found)
        std::ranges::replace_if(
            arguments, [](Types types) { return types != type::small && types != type::float_; }, type::any);
    std::erase_if(found, [](const auto& entry) {
        return std::ranges::all_of(entry.second, [](Types types) { return types == type::any; });
    });
    return found;
}

}  // namespace

/// A first try finds the types that loops carry, and a second keeps them unboxed and untested.
std::expected<Unit, std::string> plan(Function& root) {
    if (root.module->is_purged) return std::unexpected("its module has been purged");
    UnitBuilder first(root, {});
    std::expected<Unit, std::string> unit = first.build();
    if (!unit) return unit;
    LoopTypes assumed = worth_assuming(first.found_loop_types);
    return assumed.empty() ? std::move(unit) : UnitBuilder(root, std::move(assumed)).build();
}

}  // namespace purlin::vm::jit
