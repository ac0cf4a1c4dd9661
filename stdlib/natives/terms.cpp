#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <cerrno>
#include <charconv>

#include "stdlib/natives/families.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/identifier_text.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/print.hpp"
#include "vm/term/text.hpp"
#include "vm/term/wire_identifier.hpp"

namespace purlin::stdlib {
namespace {

template <bool (Term::*Test)() const>
Term identifier_to_list(Process& self, Checked<Test> identifier) {
    return self.heap().make_string(identifier_to_text(identifier));
}

Term fun_to_list(Process& self, Fun fun) { return make_unicode_string(self.heap(), fun_to_text(fun)); }

/// The numbers of a string `PREFIX1.2.3>`; none at all if it has another shape.
std::vector<uint64_t> dotted_numbers(Term list, std::string_view prefix) {
    const std::string text = string_to_utf8(list).value_or("");
    if (!text.starts_with(prefix) || !text.ends_with('>')) return {};
    std::vector<uint64_t> numbers;
    const char* const end = &text.back();
    for (const char* next = text.data() + prefix.size();; ++next) {
        const auto parsed = std::from_chars(next, end, numbers.emplace_back());
        next = parsed.ptr;
        if (parsed.ec != std::errc() || (next != end && *next != '.')) return {};
        if (next == end) return numbers;
    }
}

Result identifier_on_node(Process& self, Kind kind, uint64_t node_index, const IdentifierWords& words) {
    const NodeName own = self.runtime().node();
    const auto [node, creation] =
        node_index == 0 ? std::pair(own.name, own.creation)
                        : numbered_node(static_cast<uint32_t>(std::min<uint64_t>(node_index, UINT32_MAX)));
    if (node.is_none()) return badarg();
    const Term identifier =
        identifier_from_words(self.runtime().node(), self.heap(), kind, node, creation, words);
    const bool is_impossible = node_index == 0 && identifier.is_external() && kind != Kind::external_ref;
    return is_impossible ? badarg() : Result(identifier);
}

Result list_to_pid(Process& self, Term list) {
    const auto numbers = dotted_numbers(list, "<");
    if (numbers.size() != 3 || (numbers[1] | numbers[2]) > UINT32_MAX) return badarg();
    return identifier_on_node(self, Kind::external_pid, numbers[0],
                              {{static_cast<uint32_t>(numbers[1]), static_cast<uint32_t>(numbers[2])}, 2});
}

Result list_to_port(Process& self, Term list) {
    const auto numbers = dotted_numbers(list, "#Port<");
    if (numbers.size() != 2) return badarg();
    return identifier_on_node(
        self, Kind::external_port, numbers[0],
        {{static_cast<uint32_t>(numbers[1]), static_cast<uint32_t>(numbers[1] >> 32)}, 2});
}

Result list_to_ref(Process& self, Term list) {
    constexpr uint64_t first_word_limit = 1 << 18;
    const auto numbers = dotted_numbers(list, "#Ref<");
    IdentifierWords words;
    if (numbers.size() < 2 || numbers.size() > words.id.size() + 1) return badarg();
    if (numbers[0] == 0 && (numbers.size() != 4 || numbers.back() >= first_word_limit)) return badarg();
    for (size_t i = numbers.size() - 1; i > 0; --i) {
        if (numbers[i] > UINT32_MAX) return badarg();
        words.id[words.count++] = static_cast<uint32_t>(numbers[i]);
    }
    return identifier_on_node(self, Kind::external_ref, numbers[0], words);
}

Term write_all(int descriptor, std::string_view text) {
    while (!text.empty()) {
        const ssize_t written = ::write(descriptor, text.data(), text.size());
        if (written < 0 && errno != EINTR && errno != EAGAIN) break;
        if (written > 0) text.remove_prefix(static_cast<size_t>(written));
    }
    return atom::true_;
}

Term display(Process& /*self*/, Term term) { return write_all(STDOUT_FILENO, to_string(term) + "\r\n"); }
Term display_nl(Process& /*self*/) { return write_all(STDERR_FILENO, "\n"); }

Result display_string(Process& /*self*/, Term string) {
    const auto text = string_to_utf8(string);
    return text ? Result(write_all(STDERR_FILENO, *text)) : badarg();
}

/// Makes `text` the next input of the node's controlling terminal. Returns an errno or 0.
int type_into_terminal(std::string_view text) {
    const vm::Descriptor terminal(open("/dev/tty", O_RDONLY | O_CLOEXEC));
    if (!terminal) return errno;
    for (const char& key : text)
        if (ioctl(terminal.get(), TIOCSTI, &key) != 0) return errno;
    return 0;
}

Result display_string_on(Process& self, Term device, Term string) {
    const auto text =
        string.is_binary() ? std::string(Binary(self.heap(), string).text()) : string_to_utf8(string);
    if (!text) return badarg();
    if (device == "stdout"_atom) return write_all(STDOUT_FILENO, *text);
    if (device == "stderr"_atom) return write_all(STDERR_FILENO, *text);
    if (device != "stdin"_atom) return badarg();
    const int error = type_into_terminal(*text);
    return error == 0 ? Result(atom::true_) : badarg().because(posix_atom(error));
}

Term cmp_term(Process& /*self*/, Term left, Term right) {
    const int order = compare_exactly(left, right);
    return Term::small(std::clamp(order, -1, 1));
}

Result term_to_string(Process& self, Term term, Term limit) {
    if (limit != atom::undefined && !is_small_in(limit, 1, INT32_MAX)) return badarg();
    return self.heap().make_string(to_string(term, limit.is_small() ? limit.small_value() : SIZE_MAX));
}

Term term_type(Process& /*self*/, Term term) {
    if (term.is_small()) return "fixnum"_atom;
    if (term.is_atom()) return "atom"_atom;
    if (term.is_nil()) return "nil"_atom;
    if (term.is_cons()) return "list"_atom;
    if (term.is_float()) return "hfloat"_atom;
    if (term.is_local_pid()) return "pid"_atom;
    if (term.is_local_port()) return atom::port;
    if (term.is_local_ref()) return "reference"_atom;
    switch (term.kind()) {
        case Kind::tuple: return "tuple"_atom;
        case Kind::flat_map: return "flatmap"_atom;
        case Kind::hash_map: return "hashmap"_atom;
        case Kind::record: return "record"_atom;
        case Kind::fun: return Fun(term).entry().is_external ? "export"_atom : "fun"_atom;
        case Kind::slice: return "refc_binary"_atom;
        case Kind::heap_binary: return "heap_binary"_atom;
        case Kind::external_pid: return "external_pid"_atom;
        case Kind::external_port: return "external_port"_atom;
        case Kind::external_ref: return "external_reference"_atom;
        default: return "bignum"_atom;
    }
}

Term flat_size(Process& /*self*/, Term term) { return Term::small(packed_size(term, Literals::copy)); }
Term same(Process& /*self*/, Term left, Term right) { return Term::boolean(left == right); }

}  // namespace

void register_term_natives(NativeTable& table) {
    table.add<identifier_to_list<&Term::is_pid>>("erlang", "pid_to_list");
    table.add<identifier_to_list<&Term::is_port>>("erlang", "port_to_list");
    table.add<identifier_to_list<&Term::is_ref>>("erlang", "ref_to_list");
    table.add<fun_to_list>("erlang", "fun_to_list");
    table.add<list_to_pid>("erlang", "list_to_pid");
    table.add<list_to_port>("erlang", "list_to_port");
    table.add<list_to_ref>("erlang", "list_to_ref");
    table.add<display>("erlang", "display");
    table.add<display_nl>("erlang", "display_nl").until(25);
    table.add<display_string>("erlang", "display_string").until(25);
    table.add<display_string_on>("erlang", "display_string").since(26);
    table.add<cmp_term>("erts_internal", "cmp_term");
    table.add<term_type>("erts_internal", "term_type");
    table.add<term_to_string>("erts_internal", "term_to_string").since(26);
    table.add<flat_size>("erts_debug", "flat_size");
    table.add<same>("erts_debug", "same");
}

}  // namespace purlin::stdlib
