#include "stdlib/os/environment.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/terminal/capabilities.hpp"
#include "stdlib/terminal/terminal_natives.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
namespace {

/// As a native's parameter, iodata up to its first zero.
struct CString : std::string {};

}  // namespace
}  // namespace purlin::stdlib

template <>
struct purlin::vm::Parameter<purlin::stdlib::CString> {
    static bool accepts(Term term) { return iodata_size(term).has_value(); }
    static stdlib::CString convert(Process& /*self*/, Term term) {
        const std::string bytes = iodata_to_string(term).value_or("");
        return {bytes.substr(0, bytes.find('\0'))};
    }
};

namespace purlin::stdlib {
using namespace vm;
namespace {

Capabilities& capabilities(Process& self) { return self.runtime().service<Capabilities>(); }

Term found(Heap& heap, const std::optional<std::string>& text) {
    return text ? heap.make_tuple(atom::ok, heap.make_binary(*text)) : atom::false_;
}

Term choose(Process& self, const std::string& kind, Term function) {
    Heap& heap = self.heap();
    return capabilities(self).choose(kind)
               ? atom::ok
               : heap.make_tuple(atom::error, heap.make_tuple(function, posix_atom(ENOENT)));
}

Term choose_named(Process& self, CString kind) { return choose(self, kind, "tgetent"_atom); }

Term choose_from_environment(Process& self) {
    return choose(self, self.runtime().service<Environment>().get("TERM").value_or(""), "setupterm"_atom);
}

Term flag(Process& self, CString code) { return Term::boolean(capabilities(self).flag(code)); }
Term number(Process& self, CString code) { return Term::small(capabilities(self).number(code)); }

Term text_by_code(Process& self, CString code) {
    return found(self.heap(), capabilities(self).text_by_code(code));
}

Result text_by_name(Process& self, CString name) {
    const Capabilities::Text text = capabilities(self).text_by_name(name);
    return text.is_string_capability ? Result(found(self.heap(), text.value)) : badarg();
}

/// Drops each delay, such as $<100/>, which only a terminal on a slow line needed.
std::string without_delays(std::string text) {
    for (size_t at = 0; (at = text.find("$<", at)) != text.npos;) {
        const size_t end = text.find_first_not_of("0123456789.*/", at + 2);
        if (end != text.npos && end != at + 2 && text[end] == '>')
            text.erase(at, end + 1 - at);
        else
            at += 2;
    }
    return text;
}

Result expand(Process& self, CString format, List arguments) {
    Capabilities::Parameters parameters{};
    size_t count = 0;
    for (const Term argument : arguments) {
        if (!argument.is_small() || count == parameters.size()) return badarg();
        parameters[count++] = static_cast<int>(argument.small_value());
    }
    const auto text =
        count == 0 ? std::optional<std::string>(format) : Capabilities::expand(format, parameters);
    return text ? Result(found(self.heap(), without_delays(*text))) : badarg();
}

/// Termcap names the column first, and the capability takes the row first.
Result go_to(Process& self, CString format, Term column, Term row) {
    return expand(self, std::move(format), List(self.heap().make_list({row, column})));
}

Result go_to_column(Process& self, CString format, Term column) {
    return go_to(self, std::move(format), column, Term::small(0));
}

Result go_to_origin(Process& self, CString format) {
    return go_to_column(self, std::move(format), Term::small(0));
}

Term all_capabilities(Process& self) {
    Heap& heap = self.heap();
    Map by_type = Map::empty(heap);
    for (const char* type : {"bool", "num", "str"}) {
        Term list = Term::nil();
        for (const Capabilities::Names& names : Capabilities::all_of_type(type)) {
            const Map entry = Map::of(heap, {{"name"_atom, heap.make_string(names.name)},
                                             {"code"_atom, heap.make_string(names.code)},
                                             {"full_name"_atom, heap.make_string(names.full_name)}});
            list = heap.make_cons(entry, list);
        }
        by_type = by_type.put(heap, intern(type), list);
    }
    return by_type;
}

}  // namespace

void register_capability_natives(NativeTable& table) {
    table.add_blocking<choose_named>("prim_tty", "tgetent_nif").since(26).until(28);
    table.add<flag>("prim_tty", "tgetflag_nif").since(26).until(28);
    table.add<number>("prim_tty", "tgetnum_nif").since(26).until(28);
    table.add<text_by_code>("prim_tty", "tgetstr_nif").since(26).until(28);
    table.add<go_to_origin>("prim_tty", "tgoto_nif").since(26).until(28);
    table.add<go_to_column>("prim_tty", "tgoto_nif").since(26).until(28);
    table.add<go_to>("prim_tty", "tgoto_nif").since(26).until(28);

    // Despite their names, stock's tigetflag and tigetnum take termcap's codes.
    table.add_blocking<choose_from_environment>("prim_tty", "setupterm_nif").since(29);
    table.add<flag>("prim_tty", "tigetflag_nif").since(29);
    table.add<number>("prim_tty", "tigetnum_nif").since(29);
    table.add<text_by_name>("prim_tty", "tigetstr_nif").since(29);
    table.add<expand>("prim_tty", "tputs_nif").since(29);
    table.add<all_capabilities>("prim_tty", "tinfo_nif").since(29);
}

}  // namespace purlin::stdlib
