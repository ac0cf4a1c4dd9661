#include <algorithm>
#include <bit>

#include "stdlib/natives/families.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
namespace {

enum class Creation : uint8_t { allowed, refused };

template <Creation Mode>
Result atom_from_utf8(std::string_view text) {
    const Term atom = Mode == Creation::allowed ? intern(text, atom_limit()) : find_atom(text);
    if (!atom.is_none()) return atom;
    return Mode == Creation::allowed ? raise(atom::system_limit) : badarg();
}

bool is_utf8_name(Term encoding) { return encoding == "utf8"_atom || encoding == "unicode"_atom; }

template <Creation Mode>
Result list_to_atom(Process& /*self*/, Term list) {
    std::array<uint8_t, 4 * max_atom_characters> text;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    size_t size = 0;
    for (size_t count = 0; list.is_cons(); list = list.tail(), ++count) {
        if (count == max_atom_characters)
            return Mode == Creation::allowed ? raise(atom::system_limit) : badarg();
        if (!list.head().is_small() || !is_code_point(list.head().small_value())) return badarg();
        size += encode_utf8(static_cast<char32_t>(list.head().small_value()), &text[size]);
    }
    if (!list.is_nil()) return badarg();
    return atom_from_utf8<Mode>({reinterpret_cast<const char*>(text.data()), size});
}

/// Whether UTF-8 text is too long for an atom, which is found before any fault in its later bytes.
bool is_too_long(std::span<const uint8_t> text) {
    if (text.size() <= max_atom_characters) return false;
    if (text.size() > 4 * max_atom_characters) return true;
    size_t size = 0;  // of the longest atom that it starts with
    for (size_t count = 0; count < max_atom_characters && size < text.size(); ++count)
        size += static_cast<size_t>(std::max(std::countl_one(text[size]), 1));
    return size < text.size() && is_valid_utf8({reinterpret_cast<const char*>(text.data()), size});
}

template <Creation Mode>
Result binary_to_atom(Process& /*self*/, Binary binary, Term encoding) {
    if (encoding == "latin1"_atom)
        return atom_from_utf8<Mode>(latin1_to_utf8(binary.text().substr(0, max_atom_characters + 1)));
    if (!is_utf8_name(encoding)) return badarg();
    if (Mode == Creation::allowed && is_too_long(binary.bytes())) return raise(atom::system_limit);
    if (!is_valid_utf8(binary.text())) return badarg();
    return atom_from_utf8<Mode>(binary.text());
}

Term atom_to_list(Process& self, Atom atom) { return make_unicode_string(self.heap(), atom_text(atom)); }

Result atom_to_binary(Process& self, Atom atom, Term encoding) {
    if (is_utf8_name(encoding)) return self.heap().make_binary(atom_text(atom));
    if (encoding != "latin1"_atom) return badarg();
    std::string latin1;
    for (auto rest = as_bytes(atom_text(atom)); !rest.empty();) {
        const auto [code_point, size] = decode_utf8(rest);
        if (code_point > UINT8_MAX) return badarg();
        latin1 += static_cast<char>(code_point);
        rest = rest.subspan(size);
    }
    return self.heap().make_binary(latin1);
}

}  // namespace

void register_atom_natives(NativeTable& table) {
    table.add<list_to_atom<Creation::allowed>>("erlang", "list_to_atom");
    table.add<list_to_atom<Creation::refused>>("erlang", "list_to_existing_atom");
    table.add<binary_to_atom<Creation::allowed>>("erlang", "binary_to_atom");
    table.add<binary_to_atom<Creation::refused>>("erlang", "binary_to_existing_atom");
    table.add<atom_to_list>("erlang", "atom_to_list");
    table.add<atom_to_binary>("erlang", "atom_to_binary");
}

}  // namespace purlin::stdlib
