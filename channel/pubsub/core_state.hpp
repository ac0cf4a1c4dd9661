#pragma once

#include <algorithm>
#include <deque>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "vm/process/native.hpp"
#include "vm/term/compare.hpp"

// What a channel's core holds. core.cpp has the natives that deliver, and core_peers.cpp those that relay.

namespace purlin::channel {

/// What another node may leave unacknowledged.
inline constexpr size_t window_messages = 4096;
inline constexpr size_t window_bytes = size_t{2} << 20;

/// Short binaries cross to another node in runs, each after its size: that costs a copy and no allocation.
using RunSize = uint16_t;
inline constexpr size_t longest_in_run = 1024;

struct Subscriber {
    vm::Term pid;
    vm::OwnedTerm name;  // as this subscriber spelt it
    vm::Term overflow;
    size_t max_pending;
    bool takes_bundles;
    bool takes_envelopes;
    size_t sent = 0;
    size_t send_limit = 0;  // `sent` may grow to this before the mailbox must be measured again
    size_t dropped = 0;     // and not yet reported

    bool has_credit() const { return sent < send_limit; }
};

/// One message or bundle, or else a run.
struct Accepted {
    size_t position;
    size_t count;
    size_t bytes;
    std::shared_ptr<const vm::OwnedTerm> message;
    std::string run;
    bool may_grow = false;  // a run that has never been taken for sending

    /// Its share of the window. A bundle costs as much as one message.
    size_t weight() const { return message ? 1 : count; }
};

/// Another node that has subscribers. A position counts the messages published here.
struct Peer {
    vm::OwnedTerm inlet;
    size_t acknowledged;
    size_t sent;
    size_t in_flight = 0;     // what the connection is sure to have taken, of `sent`
    bool greeted = false;     // it has been sent a batch, if only an empty one that says where this node is
    bool answered = false;    // and has acknowledged one
    bool takes_runs = false;  // release 0.1 does not
    std::deque<Accepted> outbox;
    size_t weight = 0;
    size_t bytes = 0;

    bool is_full() const { return weight >= window_messages || bytes >= window_bytes; }
    /// Only what may never have left goes again: a whole window for each restart could outrun the inlet.
    void rewind() {
        sent = std::max(in_flight, acknowledged);
        greeted = false;
    }
};

struct Core final : vm::Resource {
    explicit Core(bool never_waits) : lossy(never_waits) {}

    auto find_subscriber(vm::Term pid) { return std::ranges::find(subscribers, pid, &Subscriber::pid); }
    auto find_peer(vm::Term inlet) {
        return std::ranges::find_if(peers,
                                    [&](const Peer& peer) { return exactly_equal(peer.inlet.get(), inlet); });
    }
    bool waits_for_peer() const { return !lossy && std::ranges::any_of(peers, &Peer::is_full); }
    size_t unacknowledged() const {
        size_t most = 0;
        for (const Peer& peer : peers) most = std::max(most, published - peer.acknowledged);
        return most;
    }
    /// Whether a publisher can spare itself asking the actor if it lives. That waits for a busy one to run,
    /// which would then relay each message by itself.
    bool trusts_actor(vm::Process& self) const;
    void wake_actor(vm::Process& self);
    /// Gives a message its position, and puts it in the outbox of each peer that has room.
    void accept(vm::Process& self, vm::Tuple message, size_t count, size_t bytes);

    const bool lossy;
    std::mutex lock;
    std::vector<Subscriber> subscribers;
    std::vector<Peer> peers;
    vm::Term actor = vm::Term::none();
    bool actor_woken = false;
    bool closed = false;
    bool is_direct = false;  // a message needs no schema, store or tap
    bool last_life = true;   // the actor will not be restarted again
    size_t published = 0;
};

void register_peer_natives(vm::NativeTable& table);

}  // namespace purlin::channel
