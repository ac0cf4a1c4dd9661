#include "stdlib/socket/names.hpp"

#include <net/if.h>
#include <sys/socket.h>

#include <algorithm>

#include "vm/term/atom.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;

Names family_names() {
    static constexpr Name names[] = {{"inet", AF_INET},
                                     {"inet6", AF_INET6},
                                     {"local", AF_UNIX},
                                     {"unspec", AF_UNSPEC},
                                     {"packet", AF_PACKET}};
    return names;
}

Names type_names() {
    static constexpr Name names[] = {{"stream", SOCK_STREAM},
                                     {"dgram", SOCK_DGRAM},
                                     {"raw", SOCK_RAW},
                                     {"rdm", SOCK_RDM},
                                     {"seqpacket", SOCK_SEQPACKET}};
    return names;
}

Names message_flag_names() {
    static constexpr Name names[] = {{"cmsg_cloexec", MSG_CMSG_CLOEXEC},
                                     {"confirm", MSG_CONFIRM},
                                     {"ctrunc", MSG_CTRUNC},
                                     {"dontroute", MSG_DONTROUTE},
                                     {"eor", MSG_EOR},
                                     {"errqueue", MSG_ERRQUEUE},
                                     {"more", MSG_MORE},
                                     {"nosignal", MSG_NOSIGNAL},
                                     {"oob", MSG_OOB},
                                     {"peek", MSG_PEEK},
                                     {"trunc", MSG_TRUNC}};
    return names;
}

Names interface_flag_names() {
    static constexpr Name names[] = {{"up", IFF_UP},
                                     {"broadcast", IFF_BROADCAST},
                                     {"debug", IFF_DEBUG},
                                     {"loopback", IFF_LOOPBACK},
                                     {"pointopoint", IFF_POINTOPOINT},
                                     {"notrailers", IFF_NOTRAILERS},
                                     {"running", IFF_RUNNING},
                                     {"noarp", IFF_NOARP},
                                     {"promisc", IFF_PROMISC},
                                     {"allmulti", IFF_ALLMULTI},
                                     {"master", IFF_MASTER},
                                     {"slave", IFF_SLAVE},
                                     {"multicast", IFF_MULTICAST},
                                     {"portsel", IFF_PORTSEL},
                                     {"automedia", IFF_AUTOMEDIA},
                                     {"dynamic", IFF_DYNAMIC},
                                     {"cantconfig", 0},
                                     {"dormant", 0},
                                     {"dhcprunning", 0},
                                     {"dying", 0},
                                     {"echo", 0},
                                     {"knowsepoch", 0},
                                     {"link0", 0},
                                     {"link1", 0},
                                     {"link2", 0},
                                     {"lower_up", 0},
                                     {"monitor", 0},
                                     {"nogroup", 0},
                                     {"oactive", 0},
                                     {"ppromisc", 0},
                                     {"private", 0},
                                     {"renaming", 0},
                                     {"simplex", 0},
                                     {"staticarp", 0}};
    return names;
}

Term name_of(Names names, int value) {
    const auto found = std::ranges::find(names, value, &Name::value);
    return found == names.end() ? Term::small(value) : intern(found->text);
}

std::optional<int> value_of(Names names, Term term) {
    if (term.is_none() || !term.is_atom()) return to_int(term);
    const auto found = std::ranges::find(names, atom_text(term), &Name::text);
    return found == names.end() ? std::nullopt : std::optional(found->value);
}

Term flag_list(Heap& heap, Names names, unsigned bits) {
    ListBuilder flags(heap);
    for (const Name& name : names)
        if ((bits & static_cast<unsigned>(name.value)) != 0) flags.push_back(intern(name.text));
    return flags.finish();
}

std::optional<int> to_int(Term term, int least, int most) {
    if (!term.is_small() || term.small_value() < least || term.small_value() > most) return std::nullopt;
    return static_cast<int>(term.small_value());
}

std::optional<std::string> to_text(Term list) {
    std::string text;
    for (; list.is_cons(); list = list.tail()) {
        const auto character = to_int(list.head(), 1, UINT8_MAX);
        if (!character) return std::nullopt;
        text += static_cast<char>(*character);
    }
    return list.is_nil() ? std::optional(text) : std::nullopt;
}

Term field(Term map, Term key) { return map.is_map() ? Map(map).find(key) : Term::none(); }

Term invalid(Heap& heap, Term what) { return heap.make_tuple("invalid"_atom, what); }
Term make_ok(Heap& heap, Term value) { return heap.make_tuple(atom::ok, value); }
Term make_error(Heap& heap, Term reason) { return heap.make_tuple(atom::error, reason); }

}  // namespace purlin::stdlib::sockets
