#pragma once

#include <memory>
#include <vector>

#include "vm/code/tier_policy.hpp"
#include "vm/codegen/code_space.hpp"

namespace purlin::vm {

/// Owns one piece of compiled code. A process at rest holds no address in such code, so it can go once no
/// handler leads to it and the time slices that were under way have ended.
struct MachineCode {
    MachineCode(std::shared_ptr<CodeSpace> home, std::span<const uint8_t> place)
        : space(std::move(home)), bytes(place) {}
    ~MachineCode() { space->release(bytes); }
    MachineCode(const MachineCode&) = delete;
    MachineCode& operator=(const MachineCode&) = delete;

    std::shared_ptr<CodeSpace> space;
    std::span<const uint8_t> bytes;
    std::vector<ExitSite> exits;
    /// Those that it was made from, and holds the addresses of; none for baseline code.
    std::vector<const Function*> functions;
};

}  // namespace purlin::vm
