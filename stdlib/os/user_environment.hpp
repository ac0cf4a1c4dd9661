#pragma once

#include <optional>
#include <string>
#include <vector>

#include "stdlib/os/environment.hpp"

namespace purlin::stdlib {

/// A node's environment without what was set for the VM's own sake, such as ROOTDIR and the start of PATH.
class UserEnvironment final : public vm::Service {
public:
    struct Override {
        std::string name;
        std::string ours;
        std::optional<std::string> users;
    };

    explicit UserEnvironment(vm::Runtime& runtime) : runtime_(runtime) {}

    /// Each as NAME=VALUE. A variable that a program has changed since keeps that value.
    std::vector<std::string> entries() const {
        auto& environment = runtime_.service<Environment>();
        std::vector<std::string> entries = environment.entries();
        for (const auto& [name, ours, users] : overrides)
            if (environment.get(name) == ours) change_variable(entries, name, users);
        return entries;
    }

    /// Set before the runtime starts.
    std::vector<Override> overrides;

private:
    vm::Runtime& runtime_;
};

}  // namespace purlin::stdlib
