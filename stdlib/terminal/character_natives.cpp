#include <langinfo.h>

#include <cctype>
#include <clocale>
#include <cstring>
#include <cwchar>

#include "stdlib/terminal/terminal_natives.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// The locale that the environment names, or else C. Calling setlocale would change the host program's.
locale_t user_locale() {
    static const locale_t locale = [] {
        locale_t named = newlocale(LC_CTYPE_MASK, "", nullptr);
        return named ? named : newlocale(LC_CTYPE_MASK, "C", nullptr);
    }();
    return locale;
}

/// Negative for a character that cannot be printed.
int columns_of(wchar_t character) {
    locale_t former = uselocale(user_locale());
    const int columns = wcwidth(character);
    uselocale(former);
    return columns;
}

Term not_printable(Heap& heap) { return heap.make_tuple(atom::error, "not_printable"_atom); }

Term locale_is_utf8(Process& /*self*/, Term /*tty*/) {
    return Term::boolean(std::string_view(nl_langinfo_l(CODESET, user_locale())) == "UTF-8");
}

Term is_printable(Process& /*self*/, int64_t byte) {
    return Term::boolean(isprint_l(static_cast<uint8_t>(byte), user_locale()) != 0);
}

Result character_width(Process& self, int64_t character) {
    if (!std::in_range<int32_t>(character)) return badarg();
    const int columns = columns_of(static_cast<wchar_t>(character));
    return columns < 0 ? not_printable(self.heap()) : Term::small(columns);
}

/// `data` holds an array of wchar_t, which a zero may end early.
Result string_width(Process& self, Term data) {
    const auto bytes = iodata_to_string(data);
    if (!bytes) return badarg();
    int64_t total = 0;
    for (size_t at = 0; at + sizeof(wchar_t) <= bytes->size(); at += sizeof(wchar_t)) {
        wchar_t character = 0;
        std::memcpy(&character, bytes->data() + at, sizeof character);
        if (character == 0) break;
        const int columns = columns_of(character);
        if (columns < 0) return not_printable(self.heap());
        total += columns;
    }
    return self.heap().make_tuple(atom::ok, Term::small(total));
}

Term wide_character_size(Process& /*self*/) { return Term::small(sizeof(wchar_t)); }

}  // namespace

void register_character_natives(NativeTable& table) {
    table.add<locale_is_utf8>("prim_tty", "setlocale").since(26);
    table.add<is_printable>("prim_tty", "isprint").since(26);
    table.add<character_width>("prim_tty", "wcwidth").since(26);
    table.add<string_width>("prim_tty", "wcswidth").since(26);
    table.add<wide_character_size>("prim_tty", "sizeof_wchar").since(26);
}

}  // namespace purlin::stdlib
