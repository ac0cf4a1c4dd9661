#include "vm/tiering/installed_code.hpp"

#include <algorithm>
#include <iterator>

namespace purlin::vm {

void InstalledCode::add(Function& function, std::unique_ptr<MachineCode> piece) {
    pieces_[&function].push_back(std::move(piece));
}

std::vector<Function*> InstalledCode::functions_with(FunctionRef<bool(const MachineCode&)> is_wanted) const {
    std::vector<Function*> functions;
    for (const auto& [function, pieces] : pieces_) {
        if (std::ranges::any_of(pieces, [&](const auto& piece) { return is_wanted(*piece); }))
            functions.push_back(function);
    }
    return functions;
}

bool InstalledCode::drop(Function& function) {
    auto entry = pieces_.extract(&function);
    if (entry) std::ranges::move(entry.mapped(), std::back_inserter(dropped_));
    return !entry.empty();
}

}  // namespace purlin::vm
