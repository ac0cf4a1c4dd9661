#pragma once

#include <unordered_map>
#include <utility>

#include "vm/support/callback.hpp"
#include "vm/tiering/machine_code.hpp"

namespace purlin::vm {

/// All the machine code that each function's handlers may lead to. One thread at a time uses it.
class InstalledCode {
public:
    using Pieces = std::vector<std::unique_ptr<MachineCode>>;

    void add(Function& function, std::unique_ptr<MachineCode> piece);
    std::vector<Function*> functions_with(FunctionRef<bool(const MachineCode&)> is_wanted) const;
    /// Sets the function's code aside. False if it has none.
    bool drop(Function& function);
    /// What has been set aside, which time slices that are under way may still be running.
    Pieces take_dropped() { return std::exchange(dropped_, {}); }

private:
    std::unordered_map<Function*, Pieces> pieces_;
    Pieces dropped_;
};

}  // namespace purlin::vm
