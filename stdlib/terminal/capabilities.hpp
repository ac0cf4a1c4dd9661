#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// What a node's kind of terminal can do, according to ncurses' libtinfo. That is loaded on first use, and
/// without it no terminal is known. A `code` is termcap's name for a capability, and a `name` terminfo's.
class Capabilities final : public vm::Service {
public:
    struct Names {
        std::string_view name;
        std::string_view code;
        std::string_view full_name;
    };
    struct Text {
        bool is_string_capability = false;
        std::optional<std::string> value;
    };
    using Parameters = std::array<int, 9>;

    explicit Capabilities(vm::Runtime& /*runtime*/) {}
    ~Capabilities() override;

    /// Makes the queries answer for `kind`, a value of TERM. False if there is no such terminal.
    bool choose(const std::string& kind);
    bool flag(const std::string& code);
    /// -1 if the terminal lacks it.
    int number(const std::string& code);
    std::optional<std::string> text_by_code(const std::string& code);
    Text text_by_name(const std::string& name);

    /// Fills in the parameters of a capability. Nothing if it is malformed, or takes a string.
    static std::optional<std::string> expand(const std::string& format, const Parameters& parameters);
    /// Every standard capability of a `type`, which is "bool", "num" or "str".
    static std::vector<Names> all_of_type(const std::string& type);

private:
    void* description_ = nullptr;  // a TERMINAL; this and kind_ are guarded by the library's lock
    std::string kind_;
};

}  // namespace purlin::stdlib
