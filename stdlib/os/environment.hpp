#pragma once

#include <optional>
#include <string>
#include <vector>

#include "vm/process/runtime.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib {

/// A node's environment variables: a copy of the OS process's, because setenv is not safe among threads.
class Environment final : public vm::Service {
public:
    explicit Environment(vm::Runtime& runtime);

    std::optional<std::string> get(std::string_view name);
    void set(std::string_view name, std::string_view value);
    void unset(std::string_view name);
    /// Each as NAME=VALUE.
    std::vector<std::string> entries();

private:
    vm::SpinLock lock_;
    std::vector<std::string> entries_;
};

/// Sets `name` among NAME=VALUE `entries`, or removes it if there is no `value`.
void change_variable(std::vector<std::string>& entries, std::string_view name,
                     std::optional<std::string_view> value);

}  // namespace purlin::stdlib
