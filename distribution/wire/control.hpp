#pragma once

#include "distribution/wire/flags.hpp"
#include "distribution/wire/frame_reader.hpp"
#include "distribution/wire/rope.hpp"

namespace purlin::distribution {

/// What a control message does, whichever of its several wire forms it has, and the fields that it uses.
enum class Action : uint8_t {
    nothing,
    message,        // from (or none), to = a pid, a name or an alias, value
    link,           // from, to
    unlink,         // from, to, ref = an integer (none from a peer that expects no acknowledgement)
    unlink_ack,     // from, to, ref
    link_exit,      // from, to, value = reason
    exit,           // from, to = a pid or an alias, value = reason
    monitor,        // from, to = a pid or a name, ref
    demonitor,      // the same
    down,           // from = a pid or a name, to, ref, value = reason
    group_leader,   // from = the leader, to
    spawn_request,  // from, ref, leader, function = {M, F, Arity}, options, value = arguments
    spawn_reply,    // to, ref, options = the bits below, value = a pid or the reason why there is none
};

inline constexpr int64_t spawned_with_link = 1, spawned_with_monitor = 2;

/// It only borrows its terms.
struct Control {
    Action action = Action::nothing;
    vm::Term from = vm::Term::none();
    vm::Term to = vm::Term::none();
    vm::Term ref = vm::Term::none();
    vm::Term value = vm::Term::none();
    vm::Term leader = vm::Term::none();
    vm::Term function = vm::Term::none();
    vm::Term options = vm::Term::none();
    vm::Term token = vm::Term::none();  // of sequential tracing: with a message, a link_exit or a spawn
    bool is_priority = false;           // of a message or an exit to an alias
};

/// Appends the best form that a peer with `flags` understands; false if there is none. Throws std::bad_alloc
/// for a message that is too large.
bool encode_control(vm::Runtime& runtime, const Control& control, Flags flags, Rope& body,
                    vm::WorkMeter* meter = nullptr);

enum class Payload : uint8_t { decode, skip };

/// Builds the terms on `heap`, and checks that each is of the type that its Action states. Throws
/// ProtocolError.
Control decode_control(vm::Runtime& runtime, vm::Heap& heap, const WireMessage& message,
                       Payload payload = Payload::decode);

}  // namespace purlin::distribution
