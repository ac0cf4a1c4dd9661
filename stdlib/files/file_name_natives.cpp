// Conversions between Erlang's file names and the bytes that the OS takes.

#include "stdlib/files/file_natives.hpp"
#include "stdlib/os/native_text.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

const NativeText& text_of(Process& self) { return self.runtime().service<NativeText>(); }

Term name_encoding(Process& self) { return text_of(self).utf8 ? "utf8"_atom : "latin1"_atom; }

/// The result ends in a NUL, so the natives that take it need no copy.
Result name_to_native(Process& self, Term name) {
    const auto bytes = name.is_atom() ? std::nullopt : text_of(self).encode(name);
    if (!bytes) return badarg();
    return self.heap().make_binary(std::string_view(bytes->c_str(), bytes->size() + 1));
}

bool can_decode(Process& self, const Binary& name) {
    return !text_of(self).utf8 || is_valid_utf8(name.text());
}

Term native_to_name(Process& self, Binary name) {
    if (can_decode(self, name)) return text_of(self).decode(self.heap(), name.text());
    const Term policies[] = {"warning"_atom, "ignore"_atom, atom::error};
    return self.heap().make_tuple(atom::error, policies[std::to_underlying(text_of(self).on_invalid)]);
}

Result normalize_utf8(Process& self, Binary name) {
    if (!is_valid_utf8(name.text())) return badarg();
    return self.tail_call("unicode"_atom, "characters_to_nfc_list"_atom, {name});
}

Term is_translatable(Process& self, Binary name) { return Term::boolean(can_decode(self, name)); }

}  // namespace

void register_file_name_natives(NativeTable& table) {
    table.add<name_encoding>("file", "native_name_encoding");
    table.add<name_to_native>("prim_file", "internal_name2native");
    table.add<native_to_name>("prim_file", "internal_native2name");
    table.add<normalize_utf8>("prim_file", "internal_normalize_utf8");
    table.add<is_translatable>("prim_file", "is_translatable");
}

}  // namespace purlin::stdlib
