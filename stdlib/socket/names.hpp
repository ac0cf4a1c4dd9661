#pragma once

#include <optional>
#include <span>
#include <string>

#include "vm/support/features.hpp"
#include "vm/term/map.hpp"

// The OS's numbers, and the atoms that `socket` has for them.

namespace purlin::stdlib::sockets {

struct Name {
    std::string_view text;
    int value;
    /// What brought the name, if it is not in every release.
    std::optional<vm::Feature> feature = {};
};
using Names = std::span<const Name>;

Names family_names();
Names type_names();
Names message_flag_names();
/// Those that Linux lacks have the value 0.
Names interface_flag_names();

/// The atom for `value`, or else the number itself.
vm::Term name_of(Names names, int value);
/// The value of one of the atoms, or of a number.
std::optional<int> value_of(Names names, vm::Term term);
/// The atoms of the bits that are set.
vm::Term flag_list(vm::Heap& heap, Names names, unsigned bits);

std::optional<int> to_int(vm::Term term, int least = INT32_MIN, int most = INT32_MAX);
/// The bytes of a list of Latin-1 characters without a NUL.
std::optional<std::string> to_text(vm::Term list);
/// None if `map` lacks the key, or is not a map.
vm::Term field(vm::Term map, vm::Term key);

/// {invalid, What}, which prim_socket turns into an error that shows the argument.
vm::Term invalid(vm::Heap& heap, vm::Term what);
vm::Term make_ok(vm::Heap& heap, vm::Term value);
vm::Term make_error(vm::Heap& heap, vm::Term reason);

}  // namespace purlin::stdlib::sockets
