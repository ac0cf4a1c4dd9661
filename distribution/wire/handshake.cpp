#include "distribution/wire/handshake.hpp"

#include <md5.h>

#include <array>

#include "vm/term/atom.hpp"

namespace purlin::distribution {
namespace {

using Digest = std::array<uint8_t, MD5_DIGEST_LENGTH>;

Digest digest_of(const std::string& cookie, uint32_t challenge) {
    const std::string text = cookie + std::to_string(challenge);
    MD5_CTX context;
    MD5Init(&context);
    MD5Update(&context, reinterpret_cast<const uint8_t*>(text.data()), text.size());
    Digest digest;
    MD5Final(digest.data(), &context);
    return digest;
}

void require(bool condition, const char* reason = "bad_handshake") {
    if (!condition) throw ProtocolError{reason};
}

void expect_tag(WireReader& packet, char tag) {
    require(packet.read<uint8_t>() == static_cast<uint8_t>(tag));
}

Flags read_flags(WireReader& packet) {
    const Flags flags = packet.read<Flags>();
    return (flags & flag::mandatory_digest) != 0 ? flags | flag::mandatory : flags;
}

/// Names end up in logs, so control characters are refused along with the wrong shape.
std::string read_name(WireReader& packet, bool host_only) {
    const std::string_view name = packet.take_text(packet.read<uint16_t>());
    const auto is_control = [](uint8_t letter) { return (letter & 0x7F) < ' ' || letter == 0x7F; };
    require(!name.empty() && name.size() <= vm::max_atom_characters && !name.starts_with('@') &&
                !name.ends_with('@') && std::ranges::count(name, '@') == (host_only ? 0 : 1) &&
                std::ranges::none_of(name, is_control),
            "bad_name");
    return std::string(name);
}

void append_name(vm::ByteBuffer& packet, std::string_view name) {
    packet.append_big_endian(static_cast<uint16_t>(name.size()));
    packet.append(name);
}

}  // namespace

Handshake Handshake::dial(Identity self, std::string peer_name, std::string cookie, uint32_t challenge) {
    Handshake handshake(std::move(self), Stage::status, challenge);
    handshake.peer_.name = std::move(peer_name);
    handshake.cookie_ = std::move(cookie);
    handshake.send_identity(false);
    return handshake;
}

Handshake Handshake::listen(Identity self, uint32_t challenge) {
    return {std::move(self), Stage::name, challenge};
}

Handshake::Event Handshake::receive(Bytes bytes) {
    WireReader packet(bytes);
    // Whatever throws leaves the handshake over.
    switch (std::exchange(stage_, Stage::over)) {
        case Stage::name: return receive_name(packet);
        case Stage::status: return receive_status(packet);
        case Stage::challenge: return receive_challenge(packet);
        case Stage::still_alive:
            require(packet.take_all_text() == "strue", "withdrawn");
            send_identity(true);
            stage_ = Stage::reply;
            return Event::more;
        case Stage::reply:
            expect_tag(packet, 'r');
            peer_challenge_ = packet.read<uint32_t>();
            check_digest(packet.rest());
            stage_ = Stage::confirmation;
            return Event::authenticated;
        case Stage::verdict:
            expect_tag(packet, 'a');
            check_digest(packet.rest());
            return Event::authenticated;
        default: throw ProtocolError{"bad_handshake"};
    }
}

Handshake::Event Handshake::receive_name(WireReader& packet) {
    require(!packet.rest().empty() && packet.rest()[0] != 'n', "old_protocol");
    expect_tag(packet, 'N');
    peer_.flags = read_flags(packet);
    peer_.creation = packet.read<uint32_t>();
    peer_.name = read_name(packet, (peer_.flags & flag::name_me) != 0);
    if ((peer_.flags & flag::mandatory) != flag::mandatory) {
        begin_packet('s').append("not_allowed");
        throw ProtocolError{"old_protocol"};
    }
    stage_ = Stage::admission;
    return Event::introduced;
}

Handshake::Event Handshake::receive_status(WireReader& packet) {
    constexpr std::string_view named = "named:";
    expect_tag(packet, 's');
    const std::string_view status = WireReader(packet).take_all_text();
    require(status != "not_allowed", "not_allowed");
    if ((self_.flags & flag::name_me) != 0) {
        require(packet.take_text(named.size()) == named);
        const std::string name = read_name(packet, false);
        require(name.ends_with("@" + self_.name), "bad_name");
        self_.name = name;
        self_.creation = packet.read<uint32_t>();
    } else if (status == "nok") {
        return Event::outranked;
    } else if (status == "alive") {  // we have no connection, so the one that it has is stale
        begin_packet('s').append("true");
    } else {
        require(status == "ok" || status == "ok_simultaneous");
    }
    stage_ = Stage::challenge;
    return Event::more;
}

Handshake::Event Handshake::receive_challenge(WireReader& packet) {
    expect_tag(packet, 'N');
    peer_.flags = read_flags(packet);
    peer_challenge_ = packet.read<uint32_t>();
    peer_.creation = packet.read<uint32_t>();
    const std::string expected = std::exchange(peer_.name, read_name(packet, false));
    require(peer_.name == expected, "other_node");
    require((peer_.flags & flag::mandatory) == flag::mandatory, "old_protocol");

    vm::ByteBuffer& reply = begin_packet('r');
    reply.append_big_endian(challenge_);
    append_digest(reply);
    stage_ = Stage::verdict;
    return Event::more;
}

void Handshake::admit(Admission admission, std::string cookie, bool published) {
    expect_stage(Stage::admission);
    cookie_ = std::move(cookie);
    if (published) self_.flags |= flag::published;
    if (admission == Admission::alive) {
        begin_packet('s').append("alive");
        stage_ = Stage::still_alive;
        return;
    }
    begin_packet('s').append(admission == Admission::ok ? "ok" : "ok_simultaneous");
    send_identity(true);
    stage_ = Stage::reply;
}

void Handshake::admit_as(std::string name, uint32_t creation, std::string cookie) {
    expect_stage(Stage::admission);
    require(name.size() <= vm::max_atom_characters, "bad_name");
    cookie_ = std::move(cookie);
    self_.flags |= flag::name_me;
    peer_.name = std::move(name);
    peer_.creation = creation;
    vm::ByteBuffer& status = begin_packet('s');
    status.append("named:");
    append_name(status, peer_.name);
    status.append_big_endian(creation);
    send_identity(true);
    stage_ = Stage::reply;
}

void Handshake::refuse(std::string_view status) {
    begin_packet('s').append(status);
    stage_ = Stage::over;
}

void Handshake::confirm() {
    expect_stage(Stage::confirmation);
    append_digest(begin_packet('a'));
    stage_ = Stage::over;
}

void Handshake::expect_stage(Stage stage) const { require(stage_ == stage); }

/// Takes the same time wherever the digests differ.
void Handshake::check_digest(Bytes digest) const {
    const Digest expected = digest_of(cookie_, challenge_);
    require(digest.size() == expected.size());
    volatile unsigned difference = 0;
    for (size_t i = 0; i < expected.size(); ++i) difference = difference | (digest[i] ^ expected[i]);
    require(difference == 0, "wrong_cookie");
}

vm::ByteBuffer& Handshake::begin_packet(char tag) {
    vm::ByteBuffer& packet = output_.emplace_back();
    packet.push_back(static_cast<uint8_t>(tag));
    return packet;
}

void Handshake::send_identity(bool with_challenge) {
    vm::ByteBuffer& packet = begin_packet('N');
    packet.append_big_endian(self_.flags);
    if (with_challenge) packet.append_big_endian(challenge_);
    packet.append_big_endian(self_.creation);
    append_name(packet, self_.name);
}

void Handshake::append_digest(vm::ByteBuffer& packet) const {
    packet.append(digest_of(cookie_, peer_challenge_));
}

}  // namespace purlin::distribution
