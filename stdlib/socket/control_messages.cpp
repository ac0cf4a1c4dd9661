#include "stdlib/socket/control_messages.hpp"

#include <netinet/in.h>

#include <algorithm>

#include "stdlib/ports/wire.hpp"
#include "stdlib/socket/codecs.hpp"
#include "stdlib/socket/names.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

constexpr Name levels[] = {{"socket", SOL_SOCKET}};

struct ControlType {
    int level;
    int number;
    std::string_view name;
    const Codec* codec = nullptr;  // without one, it has only its bytes
};

constexpr ControlType control_types[] = {
    {SOL_SOCKET, SCM_RIGHTS, "rights"},
    {SOL_SOCKET, SCM_CREDENTIALS, "credentials"},
    {SOL_SOCKET, SCM_TIMESTAMP, "timestamp", &codec::microseconds},
    {SOL_SOCKET, SCM_TIMESTAMPNS, "timestampns", &codec::nanoseconds},
    {IPPROTO_IP, IP_TOS, "tos", &codec::type_of_service},
    {IPPROTO_IP, IP_TTL, "ttl", &codec::integer},
    {IPPROTO_IP, IP_PKTINFO, "pktinfo", &codec::ipv4_packet_info},
    {IPPROTO_IP, IP_ORIGDSTADDR, "origdstaddr", &codec::socket_address},
    {IPPROTO_IP, IP_RECVERR, "recverr", &codec::extended_error},
    {IPPROTO_IPV6, IPV6_HOPLIMIT, "hoplimit", &codec::integer},
    {IPPROTO_IPV6, IPV6_TCLASS, "tclass", &codec::integer},
    {IPPROTO_IPV6, IPV6_PKTINFO, "pktinfo", &codec::ipv6_packet_info},
    {IPPROTO_IPV6, IPV6_RECVERR, "recverr", &codec::extended_error},
};

/// `type` is a name or a number. One that is not in the table has no name.
std::optional<ControlType> find_type(int level, Term type) {
    const auto number = to_int(type);
    for (const ControlType& known : control_types)
        if (known.level == level &&
            (number == known.number || (type.is_atom() && atom_text(type) == known.name)))
            return known;
    return number ? std::optional(ControlType{level, *number, ""}) : std::nullopt;
}

bool encode_one(Process& self, Term message, std::string& bytes) {
    const auto level = to_level(field(message, "level"_atom));
    const auto type = level ? find_type(*level, field(message, "type"_atom)) : std::nullopt;
    if (!type) return false;
    const Term value = field(message, "value"_atom);
    Encoded data;
    if (value.is_none())
        data = native_bytes(self, field(message, "data"_atom));
    else if (type->codec && type->codec->encode)
        data = type->codec->encode(self, value);
    if (!data) return false;
    bytes += raw_bytes(cmsghdr{
                 .cmsg_len = CMSG_LEN(data->size()), .cmsg_level = type->level, .cmsg_type = type->number}) +
             *data;
    bytes.resize(CMSG_ALIGN(bytes.size()));
    return true;
}

Term decode_one(Process& self, const cmsghdr& header, std::string_view data) {
    Heap& heap = self.heap();
    const ControlType type =
        find_type(header.cmsg_level, Term::small(header.cmsg_type)).value_or(ControlType{});
    const Map message =
        Map::of(heap, {{"level"_atom, name_of(levels, type.level)},
                       {"type"_atom, type.name.empty() ? Term::small(type.number) : intern(type.name)},
                       {"data"_atom, heap.make_binary(data)}});
    return type.codec ? message.put(heap, "value"_atom, type.codec->decode(self, data)) : message;
}

}  // namespace

bool encode_control_messages(Process& self, Term list, std::string& bytes) {
    for (; list.is_cons(); list = list.tail())
        if (!encode_one(self, list.head(), bytes)) return false;
    return list.is_nil();
}

Term decode_control_messages(Process& self, std::string_view bytes) {
    ListBuilder messages(self.heap());
    while (bytes.size() >= sizeof(cmsghdr)) {
        cmsghdr header{};
        WireReader(bytes).read_raw(header);
        if (header.cmsg_len < sizeof header) break;
        messages.push_back(
            decode_one(self, header, bytes.substr(sizeof header, header.cmsg_len - sizeof header)));
        bytes.remove_prefix(std::min(CMSG_ALIGN(header.cmsg_len), bytes.size()));
    }
    return messages.finish();
}

std::optional<int> to_level(Term level) { return value_of(levels, level); }

std::optional<std::string> native_bytes(Process& self, Term value) {
    if (value.is_binary()) return std::string(Binary(self.heap(), value).text());
    return (value.is_boolean() ? codec::boolean : codec::integer).encode(self, value);
}

}  // namespace purlin::stdlib::sockets
