
#include "stdlib/natives/families.hpp"
#include "stdlib/packet/packet.hpp"

namespace purlin::stdlib {
namespace {

std::optional<PacketType> packet_type(Term name) {
    using enum PacketType;
    const std::pair<Term, PacketType> types[] = {{"raw"_atom, raw},           {Term::small(0), raw},
                                                 {Term::small(1), one},       {Term::small(2), two},
                                                 {Term::small(4), four},      {"asn1"_atom, asn1},
                                                 {"sunrm"_atom, sunrm},       {"cdr"_atom, cdr},
                                                 {"fcgi"_atom, fcgi},         {"line"_atom, line},
                                                 {"tpkt"_atom, tpkt},         {"http"_atom, http},
                                                 {"httph"_atom, httph},       {"ssl_tls"_atom, ssl_tls},
                                                 {"http_bin"_atom, http_bin}, {"httph_bin"_atom, httph_bin}};
    for (const auto& [term, type] : types)
        if (term == name) return type;
    return std::nullopt;
}

bool set_option(PacketFormat& format, Term option) {
    if (!option.is_tuple(2) || !is_small_in(Tuple(option)[1], 0, UINT32_MAX)) return false;
    const Term name = Tuple(option)[0];
    const auto value = static_cast<size_t>(Tuple(option)[1].small_value());
    if (name == "packet_size"_atom)
        format.max_size = value;
    else if (name == "line_length"_atom)
        format.line_length = value;
    else if (name == "line_delimiter"_atom && format.type == PacketType::line && value <= UINT8_MAX)
        format.delimiter = static_cast<uint8_t>(value);
    else
        return false;
    return true;
}

Term packet_to_term(Heap& heap, PacketType type, Binary input, size_t size) {
    const auto packet = input.bytes().first(size);
    if (is_http(type)) return parse_http(heap, type, packet);
    if (type == PacketType::ssl_tls) return parse_tls_record(heap, Term::nil(), packet);
    const auto body = packet_body(type, packet);
    return input.part(heap, static_cast<size_t>(body.data() - packet.data()), body.size());
}

/// Bits that follow the last whole byte stay in the rest.
Result decode_packet_of_bits(Process& self, Term type_name, Term subject, List options) {
    if (!subject.is_bitstring()) return badarg();
    const auto type = packet_type(type_name);
    if (!type) return badarg().because("badopt"_atom);
    PacketFormat format{.type = *type};
    for (const Term option : options)
        if (!set_option(format, option)) return badarg();
    Heap& heap = self.heap();
    const Bitstring bits(subject);
    const Binary input(heap, subject.is_binary() ? subject : bits.part(heap, 0, bits.bit_size() / 8 * 8));
    const auto [state, size] = measure_packet(format, input.bytes());
    if (state == PacketExtent::State::invalid) return heap.make_tuple(atom::error, "invalid"_atom);
    if (state == PacketExtent::State::partial)
        return heap.make_tuple("more"_atom, size == 0 ? atom::undefined : Term::small(size));
    return heap.make_tuple(atom::ok, packet_to_term(heap, *type, input, size),
                           bits.part(heap, size * 8, bits.bit_size() - size * 8));
}

Result decode_packet(Process& self, Term type_name, Term subject, List options) {
    return subject.is_binary() ? decode_packet_of_bits(self, type_name, subject, options) : badarg();
}

}  // namespace

void register_packet_natives(NativeTable& table) {
    table.add<decode_packet_of_bits>("erlang", "decode_packet").until(26);
    table.add<decode_packet>("erlang", "decode_packet").since(27);
}

}  // namespace purlin::stdlib
