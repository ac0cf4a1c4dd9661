#include <mutex>

#include "distribution/cluster/cluster_natives.hpp"
#include "distribution/cluster/cookie.hpp"
#include "distribution/wire/handshake.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)

struct Session final : Resource {
    explicit Session(Handshake begun) : handshake(std::move(begun)) {}
    std::mutex mutex;
    Handshake handshake;
};

/// Gives `{Outcome, Packets}`: what `action` gives or `{error, Reason}`, and what is to be sent.
Term step(Process& self, Session& session, FunctionRef<Term(Handshake&)> action) {
    const std::lock_guard lock(session.mutex);
    Heap& heap = self.heap();
    Term outcome;
    try {
        outcome = action(session.handshake);
    } catch (const ProtocolError& error) {
        outcome = heap.make_tuple(atom::error, intern(error.reason));
    }
    ListBuilder packets(heap);
    for (const ByteBuffer& packet : session.handshake.take_output())
        packets.push_back(heap.make_binary(packet.text()));
    return heap.make_tuple(outcome, packets.finish());
}

Term begin_dialling(Process& self, Binary name, Binary peer, Binary cookie, bool is_published) {
    const Flags naming = name.text().contains('@') ? 0 : flag::name_me;
    Identity identity{
        std::string(name.text()), self.runtime().node().creation,
        flags_offered_on(self.runtime().options().release) | naming | (is_published ? flag::published : 0)};
    const uint32_t challenge = random_word(self.runtime().world());
    const auto session = make_resource<Session>(Handshake::dial(std::move(identity), std::string(peer.text()),
                                                                std::string(cookie.text()), challenge));
    return step(self, *session, [&](Handshake&) { return session->to_term(self.heap()); });
}

Term begin_listening(Process& self, Binary name) {
    Identity identity{std::string(name.text()), self.runtime().node().creation,
                      flags_offered_on(self.runtime().options().release)};
    const uint32_t challenge = random_word(self.runtime().world());
    return make_resource<Session>(Handshake::listen(std::move(identity), challenge))->to_term(self.heap());
}

Term receive_packet(Process& self, Session& session, Binary packet) {
    const std::array events{"more"_atom, "introduced"_atom, "outranked"_atom, "authenticated"_atom};
    return step(self, session, [&](Handshake& handshake) {
        return events.at(std::to_underlying(handshake.receive(packet.bytes())));
    });
}

Handshake::Admission admission_named(Term name) {
    using enum Handshake::Admission;
    if (name == "alive"_atom) return alive;
    return name == atom::ok ? ok : simultaneous;
}

Term admit(Process& self, Session& session, Atom how, Binary cookie, bool is_published) {
    return step(self, session, [&](Handshake& handshake) {
        handshake.admit(admission_named(how), std::string(cookie.text()), is_published);
        return "more"_atom;
    });
}

Term admit_as(Process& self, Session& session, Binary name, size_t creation, Binary cookie) {
    return step(self, session, [&](Handshake& handshake) {
        handshake.admit_as(std::string(name.text()), static_cast<uint32_t>(creation),
                           std::string(cookie.text()));
        return "more"_atom;
    });
}

Term refuse(Process& self, Session& session, Atom status) {
    return step(self, session, [&](Handshake& handshake) {
        handshake.refuse(atom_text(status));
        return atom::ok;
    });
}

Term confirm(Process& self, Session& session) {
    return step(self, session, [](Handshake& handshake) {
        handshake.confirm();
        return atom::ok;
    });
}

Term facts(Process& self, Session& session) {
    const std::lock_guard lock(session.mutex);
    const Handshake& handshake = session.handshake;
    Heap& heap = self.heap();
    return Map::of(heap, {{"own_name"_atom, heap.make_binary(handshake.self().name)},
                          {"own_creation"_atom, Term::small(handshake.self().creation)},
                          {"name"_atom, heap.make_binary(handshake.peer().name)},
                          {"creation"_atom, Term::small(handshake.peer().creation)},
                          {"flags"_atom, Term::small(handshake.agreed_flags())},
                          {"visible"_atom, Term::boolean((handshake.agreed_flags() & flag::published) != 0)},
                          {"awaits_verdict"_atom, Term::boolean(handshake.awaits_verdict())}});
}

}  // namespace

void register_handshake_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_handshake";
    table.add<begin_dialling>(module, "begin_dialling");
    table.add<begin_listening>(module, "begin_listening");
    table.add<receive_packet>(module, "receive_packet");
    table.add<admit>(module, "admit");
    table.add<admit_as>(module, "admit_as");
    table.add<refuse>(module, "refuse");
    table.add<confirm>(module, "confirm");
    table.add<facts>(module, "facts");
}

}  // namespace purlin::distribution
