#pragma once

#include <string>
#include <vector>

#include "distribution/wire/flags.hpp"
#include "distribution/wire/wire_reader.hpp"
#include "vm/support/byte_buffer.hpp"

namespace purlin::distribution {

struct Identity {
    /// NAME@HOST, or only the host of a node that asks to be given a name.
    std::string name;
    uint32_t creation = 0;
    Flags flags = 0;
};

/// One side of the cookie handshake, version 6. It does no I/O and creates no atoms.
///
///     dialler                          listener
///     name                        ->                  Event::introduced, answered by `admit` or `refuse`
///                                 <-   status
///     ["true", if told "alive"]   ->
///                                 <-   challenge
///     digest, own challenge       ->                  Event::authenticated, answered by `confirm`
///     Event::authenticated        <-   digest
class Handshake {
public:
    enum class Event : uint8_t {
        more,           // another packet is due
        introduced,     // `peer()` says who is calling
        outranked,      // the peer is dialling us too, and its attempt is the one to go on
        authenticated,  // the peer holds the cookie
    };
    enum class Admission : uint8_t { ok, simultaneous, alive };

    /// `challenge` must be unpredictable.
    static Handshake dial(Identity self, std::string peer_name, std::string cookie, uint32_t challenge);
    static Handshake listen(Identity self, uint32_t challenge);

    /// Throws ProtocolError, also for a wrong cookie.
    Event receive(Bytes packet);

    /// `published` is whether we are to be visible to this peer.
    void admit(Admission admission, std::string cookie, bool published);
    /// For a peer that asked for a name.
    void admit_as(std::string name, uint32_t creation, std::string cookie);
    void refuse(std::string_view status);
    void confirm();

    /// The packets to send, without their lengths.
    std::vector<vm::ByteBuffer> take_output() { return std::exchange(output_, {}); }
    /// Changes if we asked for a name.
    const Identity& self() const { return self_; }
    const Identity& peer() const { return peer_; }
    Flags agreed_flags() const { return self_.flags & peer_.flags; }
    /// Whether our digest has gone unanswered, which is all that a dialler learns of a wrong cookie.
    bool awaits_verdict() const { return stage_ == Stage::verdict; }

private:
    enum class Stage : uint8_t {
        name,
        admission,
        still_alive,
        reply,
        confirmation,
        status,
        challenge,
        verdict,
        over
    };

    Handshake(Identity self, Stage stage, uint32_t challenge)
        : self_(std::move(self)), stage_(stage), challenge_(challenge) {}

    Event receive_name(WireReader& packet);
    Event receive_status(WireReader& packet);
    Event receive_challenge(WireReader& packet);
    void expect_stage(Stage stage) const;
    void check_digest(Bytes digest) const;
    vm::ByteBuffer& begin_packet(char tag);
    void send_identity(bool with_challenge);
    void append_digest(vm::ByteBuffer& packet) const;

    Identity self_;
    Identity peer_;
    Stage stage_;
    uint32_t challenge_;
    uint32_t peer_challenge_ = 0;
    std::string cookie_;
    std::vector<vm::ByteBuffer> output_;
};

}  // namespace purlin::distribution
