#include "stdlib/os/environment.hpp"

#include <unistd.h>

#include <algorithm>

namespace purlin::stdlib {
namespace {

auto find_variable(std::vector<std::string>& entries, std::string_view name) {
    return std::ranges::find_if(entries, [name](std::string_view entry) {
        return entry.size() > name.size() && entry[name.size()] == '=' && entry.starts_with(name);
    });
}

}  // namespace

void change_variable(std::vector<std::string>& entries, std::string_view name,
                     std::optional<std::string_view> value) {
    auto entry = find_variable(entries, name);
    if (value) {
        if (entry == entries.end()) entry = entries.emplace(entry);
        entry->assign(name).append("=").append(*value);
    } else if (entry != entries.end()) {
        entries.erase(entry);
    }
}

Environment::Environment(vm::Runtime& /*runtime*/) {
    for (char** entry = environ; entry && *entry; ++entry)
        if (std::string_view(*entry).contains('=')) entries_.emplace_back(*entry);
}

std::optional<std::string> Environment::get(std::string_view name) {
    const vm::SpinGuard guard(lock_);
    const auto entry = find_variable(entries_, name);
    if (entry == entries_.end()) return std::nullopt;
    return entry->substr(name.size() + 1);
}

void Environment::set(std::string_view name, std::string_view value) {
    const vm::SpinGuard guard(lock_);
    change_variable(entries_, name, value);
}

void Environment::unset(std::string_view name) {
    const vm::SpinGuard guard(lock_);
    change_variable(entries_, name, std::nullopt);
}

std::vector<std::string> Environment::entries() {
    const vm::SpinGuard guard(lock_);
    return entries_;
}

}  // namespace purlin::stdlib
