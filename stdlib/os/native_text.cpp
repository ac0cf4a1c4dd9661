#include "stdlib/os/native_text.hpp"

#include <langinfo.h>

#include <clocale>

#include "vm/term/atom.hpp"
#include "vm/term/iodata.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

bool locale_is_utf8() {
    locale_t locale = newlocale(LC_CTYPE_MASK, "", nullptr);
    if (!locale) return false;
    const bool utf8 = std::string_view(nl_langinfo_l(CODESET, locale)) == "UTF-8";
    freelocale(locale);
    return utf8;
}

}  // namespace

NativeText::NativeText(Runtime& /*runtime*/) : utf8(locale_is_utf8()) {}

bool NativeText::append(std::string& bytes, int64_t character) const {
    if (character <= 0 || !(utf8 ? is_code_point(character) : character <= UINT8_MAX)) return false;
    if (utf8 && character > INT8_MAX)
        append_utf8(bytes, static_cast<char32_t>(character));
    else
        bytes += static_cast<char>(character);
    return true;
}

bool NativeText::append_atom(std::string& bytes, Term atom) const {
    for (auto rest = as_bytes(atom_text(atom)); !rest.empty();) {
        const DecodedCharacter next = decode_utf8(rest);
        if (!append(bytes, next.code_point)) return false;
        rest = rest.subspan(next.size);
    }
    return true;
}

std::optional<std::string> NativeText::encode(Term text) const {
    if (text.is_binary()) {
        auto bytes = iodata_to_string(text);
        return bytes && !bytes->contains('\0') ? bytes : std::nullopt;
    }
    std::string bytes;
    if (text.is_atom()) return append_atom(bytes, text) ? std::optional(bytes) : std::nullopt;
    SmallVector<Term> pending;
    for (pending.push_back(text); !pending.empty();) {
        Term rest = pending.pop_back();
        while (rest.is_cons()) {
            if (rest.head().is_small()) {
                if (!append(bytes, rest.head().small_value())) return std::nullopt;
                rest = rest.tail();
            } else {
                pending.push_back(rest.tail());
                rest = rest.head();
            }
        }
        if (!rest.is_nil()) return std::nullopt;
    }
    return bytes;
}

Term NativeText::decode(Heap& heap, std::string_view bytes) const {
    return utf8 && is_valid_utf8(bytes) ? make_unicode_string(heap, bytes) : heap.make_string(bytes);
}

}  // namespace purlin::stdlib
