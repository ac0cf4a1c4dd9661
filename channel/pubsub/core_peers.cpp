// The natives of purlin_channel_core that keep each other node's outbox.

#include "channel/pubsub/core_state.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::channel {

using namespace vm;

namespace {

/// Batches are small, so that an actor that keeps being killed still sends some messages each time.
constexpr size_t batch_messages = 512;
constexpr size_t run_bytes = size_t{64} << 10;

void add_to_run(Peer& peer, size_t position, std::string_view payload) {
    const auto goes_on = [&](const Accepted& last) {
        return last.may_grow && last.position + last.count == position && last.count < batch_messages &&
               last.bytes < run_bytes;
    };
    if (peer.outbox.empty() || !goes_on(peer.outbox.back()))
        peer.outbox.push_back({.position = position, .count = 0, .bytes = 0, .may_grow = true});
    Accepted& last = peer.outbox.back();
    static_assert(sizeof(RunSize) == 2);
    last.run.reserve(last.run.size() + sizeof(RunSize) + payload.size());
    last.run.push_back(static_cast<char>(payload.size() >> 8));
    last.run.push_back(static_cast<char>(payload.size()));
    last.run.append(payload);
    last.count += 1;
    last.bytes += payload.size();
}

Term add_peer(Process& self, Core& core, Pid inlet) {
    const std::scoped_lock hold(core.lock);
    if (core.find_peer(inlet) != core.peers.end()) return atom::false_;
    core.peers.push_back({.inlet = OwnedTerm(inlet), .acknowledged = core.published, .sent = core.published});
    core.wake_actor(self);
    return atom::true_;
}

Term remove_peer(Process& /*self*/, Core& core, Pid inlet) {
    const std::scoped_lock hold(core.lock);
    const auto peer = core.find_peer(inlet);
    if (peer == core.peers.end()) return Term::small(0);
    const size_t abandoned = core.published - peer->acknowledged;
    core.peers.erase(peer);
    return Term::small(abandoned);
}

Term batch_for(Process& self, Peer& peer, size_t upto, size_t most) {
    Heap& heap = self.heap();
    ListBuilder messages(heap);
    const auto first = std::ranges::lower_bound(peer.outbox, peer.sent, {}, &Accepted::position);
    size_t taken = 0;
    for (Accepted& accepted : std::ranges::subrange(first, peer.outbox.end())) {
        if (taken >= most) {
            upto = accepted.position;
            break;
        }
        taken += accepted.weight();
        accepted.may_grow = false;
        const Term message = accepted.message ? accepted.message->copy_to(heap)
                                              : heap.make_tuple("run"_atom, heap.make_binary(accepted.run));
        messages.push_back(
            heap.make_tuple(Term::small(accepted.position), Term::small(accepted.count), message));
        self.consume(1);
    }
    // Starting from what is acknowledged makes the inlet repeat an answer that a dead actor has missed.
    const size_t from = std::exchange(peer.greeted, true) ? peer.sent : peer.acknowledged;
    peer.sent = upto;
    return heap.make_tuple(peer.inlet.copy_to(heap), Term::small(from), messages.finish(), Term::small(upto));
}

Term take_batches(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    core.actor_woken = false;
    ListBuilder batches(self.heap());
    for (Peer& peer : core.peers) {
        peer.in_flight = peer.sent;
        // A stalled peer would otherwise be sent one empty batch for each message that it misses.
        const bool stalled = peer.is_full() && peer.outbox.back().position < peer.sent;
        if (!peer.greeted || (peer.sent < core.published && !stalled))
            batches.push_back(batch_for(self, peer, core.published, batch_messages));
    }
    return batches.finish();
}

Term rewind(Process& /*self*/, Core& core, Pid inlet) {
    const std::scoped_lock hold(core.lock);
    if (const auto peer = core.find_peer(inlet); peer != core.peers.end()) peer->rewind();
    return atom::ok;
}

Term final_batches(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    ListBuilder batches(self.heap());
    for (Peer& peer : std::exchange(core.peers, {})) {
        peer.rewind();
        batches.push_back(batch_for(self, peer, core.published, window_messages));
    }
    return batches.finish();
}

Term acknowledge(Process& self, Core& core, Pid inlet, size_t upto) {
    const std::scoped_lock hold(core.lock);
    const auto peer = core.find_peer(inlet);
    if (peer == core.peers.end()) return atom::ok;
    peer->answered = true;
    peer->acknowledged = std::clamp(upto, peer->acknowledged, core.published);
    peer->sent = std::max(peer->sent, peer->acknowledged);
    while (!peer->outbox.empty() && peer->outbox.front().position < peer->acknowledged) {
        peer->bytes -= peer->outbox.front().bytes;
        peer->weight -= peer->outbox.front().weight();
        peer->outbox.pop_front();
    }
    if (peer->sent < core.published) core.wake_actor(self);
    return atom::ok;
}

Term waits_for_peer(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Term::boolean(core.waits_for_peer());
}

Term has_full_peer(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Term::boolean(std::ranges::any_of(core.peers, &Peer::is_full));
}

Term allow_runs(Process& /*self*/, Core& core, Pid inlet) {
    const std::scoped_lock hold(core.lock);
    if (const auto peer = core.find_peer(inlet); peer != core.peers.end()) peer->takes_runs = true;
    return atom::ok;
}

Term pass_over(Process& self, Core& core, size_t count) {
    const std::scoped_lock hold(core.lock);
    core.published += count;
    core.wake_actor(self);
    return atom::ok;
}

}  // namespace

void Core::wake_actor(Process& self) {
    if (!actor.is_none() && !std::exchange(actor_woken, true)) self.send(actor, "attend"_atom);
}

bool Core::trusts_actor(Process& self) const {
    if (actor.is_none()) return false;
    // Should it be dying, a message for a peer is work left undone, for which it is restarted at once.
    const bool would_return = !peers.empty() && !last_life;
    if (would_return && actor_woken) return true;
    bool is_asleep = false;
    const bool exists = self.runtime().processes().with_inbox(
        actor, [&](const Process& process) { is_asleep = !process.inbox.scheduled; });
    return exists && (is_asleep || would_return);
}

void Core::accept(Process& self, Tuple message, size_t count, size_t bytes) {
    const size_t position = std::exchange(published, published + count);
    if (peers.empty()) return;
    const bool fits_run = message.size() == 2 && message[0] == "single"_atom && message[1].is_binary() &&
                          Bitstring(message[1]).byte_size() <= longest_in_run;
    std::shared_ptr<const OwnedTerm> copy;
    for (Peer& peer : peers) {
        if (peer.is_full()) continue;  // only if lossy: the peer sees the jump in positions
        if (fits_run && peer.takes_runs) {
            const Binary payload(self.heap(), message[1]);
            add_to_run(peer, position, payload.text());
            peer.bytes += payload.size();
        } else {
            if (!copy) copy = std::make_shared<const OwnedTerm>(message);
            peer.outbox.push_back({.position = position, .count = count, .bytes = bytes, .message = copy});
            peer.bytes += bytes;
        }
        peer.weight += 1;
    }
    wake_actor(self);
}

void register_peer_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_channel_core";
    table.add<add_peer>(module, "add_peer");
    table.add<remove_peer>(module, "remove_peer");
    table.add<take_batches>(module, "take_batches");
    table.add<final_batches>(module, "final_batches");
    table.add<rewind>(module, "rewind");
    table.add<acknowledge>(module, "acknowledge");
    table.add<waits_for_peer>(module, "waits_for_peer");
    table.add<has_full_peer>(module, "has_full_peer");
    table.add<allow_runs>(module, "allow_runs");
    table.add<pass_over>(module, "pass_over");
}

}  // namespace purlin::channel
