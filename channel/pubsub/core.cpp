// The natives of purlin_channel_core, which states what each does. None of them yields, so a process is
// never killed halfway through one: that is what makes delivery exact.

#include <algorithm>
#include <deque>
#include <memory>
#include <mutex>

#include "channel/pubsub/core.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/compare.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

/// What another node may leave unacknowledged.
constexpr size_t window_messages = 4096;
constexpr size_t window_bytes = size_t{2} << 20;
/// Batches are small, so that an actor that keeps being killed still sends some messages each time.
constexpr size_t batch_messages = 512;

struct Subscriber {
    Term pid;
    OwnedTerm name;  // as this subscriber spelt it
    Term overflow;
    size_t max_pending;
    bool takes_bundles;
    size_t sent = 0;
    size_t send_limit = 0;  // `sent` may grow to this before the mailbox must be measured again
    size_t dropped = 0;     // and not yet reported

    bool has_credit() const { return sent < send_limit; }
};

struct Accepted {
    size_t position;
    size_t count;
    size_t bytes;
    OwnedTerm message;
};

/// Another node that has subscribers. A position counts the messages published here.
struct Peer {
    OwnedTerm inlet;
    size_t acknowledged;
    size_t sent;
    size_t in_flight = 0;   // what the connection is sure to have taken, of `sent`
    bool greeted = false;   // it has been sent a batch, if only an empty one that says where this node is
    bool answered = false;  // and has acknowledged one
    std::deque<std::shared_ptr<const Accepted>> outbox;
    size_t bytes = 0;

    bool is_full() const { return outbox.size() >= window_messages || bytes >= window_bytes; }
    /// Only what may never have left goes again: a whole window for each restart could outrun the inlet.
    void rewind() {
        sent = std::max(in_flight, acknowledged);
        greeted = false;
    }
};

struct Core final : Resource {
    explicit Core(bool never_waits) : lossy(never_waits) {}

    auto find_subscriber(Term pid) { return std::ranges::find(subscribers, pid, &Subscriber::pid); }
    auto find_peer(Term inlet) {
        return std::ranges::find_if(peers,
                                    [&](const Peer& peer) { return exactly_equal(peer.inlet.get(), inlet); });
    }
    bool waits_for_peer() const { return !lossy && std::ranges::any_of(peers, &Peer::is_full); }
    size_t unacknowledged() const {
        size_t most = 0;
        for (const Peer& peer : peers) most = std::max(most, published - peer.acknowledged);
        return most;
    }
    void wake_actor(Process& self) {
        if (!actor.is_none() && !std::exchange(actor_woken, true)) self.send(actor, "attend"_atom);
    }

    const bool lossy;
    std::mutex lock;
    std::vector<Subscriber> subscribers;
    std::vector<Peer> peers;
    Term actor = Term::none();
    bool actor_woken = false;
    bool closed = false;
    size_t published = 0;
};

void tell(Process& self, const Subscriber& subscriber, Term tag, Term content) {
    self.send(subscriber.pid, self.heap().make_tuple(tag, subscriber.name.copy_to(self.heap()), content));
    self.consume(1);
}

void report_dropped(Process& self, Subscriber& subscriber) {
    if (subscriber.dropped == 0) return;
    tell(self, subscriber, "purlin_channel_dropped"_atom, Term::small(std::exchange(subscriber.dropped, 0)));
    ++subscriber.sent;
}

bool contains(Term list, Term pid) {
    for (const Term element : List(list))
        if (element == pid) return true;
    return false;
}

struct Offer {
    bool is_bundle;
    Term payload;
    size_t count;
    Term full;  // subscribers just found full, or `force`

    static Offer of(Tuple message, size_t count, Term full) {
        return {message[0] == "bundle"_atom, message[1], count, full};
    }
    /// A process that waited for room in its own mailbox would wait for ever.
    bool goes_to(const Subscriber& subscriber, const Process& self) const {
        return subscriber.has_credit() || full == "force"_atom ||
               (subscriber.pid == self.pid() && subscriber.overflow == "block"_atom);
    }
};

/// Gives `offer` to every subscriber or to none.
Term deliver(Process& self, Core& core, const Offer& offer) {
    for (const Subscriber& subscriber : core.subscribers) {
        if (offer.is_bundle && !subscriber.takes_bundles) return "split"_atom;
        if (!offer.goes_to(subscriber, self) && !contains(offer.full, subscriber.pid)) return "full"_atom;
    }
    const Term tag = offer.is_bundle ? "purlin_channel_bundle"_atom : "purlin_channel"_atom;
    for (Subscriber& subscriber : core.subscribers) {
        if (offer.goes_to(subscriber, self)) {
            report_dropped(self, subscriber);
            tell(self, subscriber, tag, offer.payload);
            ++subscriber.sent;
        } else {
            if (subscriber.dropped == 0) core.wake_actor(self);
            subscriber.dropped += offer.count;
        }
    }
    return atom::ok;
}

Result publish(Process& self, Core& core, Tuple message, size_t count, size_t bytes, Term full) {
    if (message.size() != 2) return badarg();
    const std::scoped_lock hold(core.lock);
    if (core.closed || core.actor.is_none()) return "no_actor"_atom;
    if (core.waits_for_peer()) return "full"_atom;
    if (const Term outcome = deliver(self, core, Offer::of(message, count, full)); outcome != atom::ok)
        return outcome;

    const size_t position = std::exchange(core.published, core.published + count);
    if (core.peers.empty()) return atom::ok;
    const auto accepted = std::make_shared<const Accepted>(position, count, bytes, OwnedTerm(message));
    for (Peer& peer : core.peers) {
        if (peer.is_full()) continue;  // only if lossy: the peer sees the jump in positions
        peer.outbox.push_back(accepted);
        peer.bytes += bytes;
    }
    core.wake_actor(self);
    return atom::ok;
}

Result admit(Process& self, Core& core, Tuple message, size_t count, Term full) {
    if (message.size() != 2) return badarg();
    const std::scoped_lock hold(core.lock);
    if (!core.closed && core.actor.is_none()) return "no_actor"_atom;
    return deliver(self, core, Offer::of(message, count, core.closed ? "force"_atom : full));
}

Term create(Process& self, bool lossy) { return make_resource<Core>(lossy)->to_term(self.heap()); }

Term close(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    core.closed = true;
    return atom::ok;
}

Term attach_actor(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    core.actor = self.pid();
    core.actor_woken = false;
    core.wake_actor(self);
    return atom::ok;
}

Term detach_actor(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    core.actor = Term::none();
    for (Peer& peer : core.peers) peer.rewind();
    return Term::boolean(core.unacknowledged() != 0 || !std::ranges::all_of(core.peers, &Peer::answered) ||
                         std::ranges::any_of(core.subscribers, [](const auto& s) { return s.dropped != 0; }));
}

Term add_subscriber(Process& /*self*/, Core& core, LocalPid pid, Term name, Atom overflow, size_t max_pending,
                    bool takes_bundles) {
    const std::scoped_lock hold(core.lock);
    Subscriber subscriber{pid, OwnedTerm(name), overflow, max_pending, takes_bundles};
    if (const auto earlier = core.find_subscriber(pid); earlier != core.subscribers.end()) {
        subscriber.sent = earlier->sent;
        subscriber.dropped = earlier->dropped;
        *earlier = std::move(subscriber);
    } else {
        core.subscribers.push_back(std::move(subscriber));
    }
    return atom::ok;
}

Term remove_subscriber(Process& self, Core& core, LocalPid pid, Term why) {
    const std::scoped_lock hold(core.lock);
    const auto subscriber = core.find_subscriber(pid);
    if (subscriber == core.subscribers.end()) return atom::ok;
    report_dropped(self, *subscriber);
    if (why != "unsubscribed"_atom) tell(self, *subscriber, "purlin_channel_closed"_atom, why);
    std::swap(*subscriber, core.subscribers.back());
    core.subscribers.pop_back();
    return atom::ok;
}

Term dismiss_all(Process& self, Core& core, Term why) {
    const std::scoped_lock hold(core.lock);
    for (Subscriber& subscriber : std::exchange(core.subscribers, {})) {
        report_dropped(self, subscriber);
        tell(self, subscriber, "purlin_channel_closed"_atom, why);
    }
    return atom::ok;
}

Term tell_all(Process& self, Core& core, Atom tag, Term content) {
    const std::scoped_lock hold(core.lock);
    for (const Subscriber& subscriber : core.subscribers) tell(self, subscriber, tag, content);
    return atom::ok;
}

Term count_missed(Process& self, Core& core, size_t count) {
    const std::scoped_lock hold(core.lock);
    for (Subscriber& subscriber : core.subscribers) subscriber.dropped += count;
    core.wake_actor(self);
    return atom::ok;
}

Term report_drops(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    for (Subscriber& subscriber : core.subscribers) report_dropped(self, subscriber);
    return atom::ok;
}

Term without_credit(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    ListBuilder list(self.heap());
    for (const Subscriber& subscriber : core.subscribers)
        if (!subscriber.has_credit())
            list.push_back(
                self.heap().make_tuple(subscriber.pid, subscriber.overflow, Term::small(subscriber.sent)));
    return list.finish();
}

Term grant_credit(Process& /*self*/, Core& core, LocalPid pid, size_t sent, size_t pending) {
    const std::scoped_lock hold(core.lock);
    const auto subscriber = core.find_subscriber(pid);
    if (subscriber == core.subscribers.end()) return atom::true_;
    if (pending >= subscriber->max_pending) return atom::false_;
    subscriber->send_limit = sent + subscriber->max_pending - pending;
    return atom::true_;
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
    const auto first = std::ranges::lower_bound(peer.outbox, peer.sent, {},
                                                [](const auto& accepted) { return accepted->position; });
    for (const auto& accepted : std::ranges::subrange(first, peer.outbox.end())) {
        if (most-- == 0) {
            upto = accepted->position;
            break;
        }
        messages.push_back(heap.make_tuple(Term::small(accepted->position), Term::small(accepted->count),
                                           accepted->message.copy_to(heap)));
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
        const bool stalled = peer.is_full() && peer.outbox.back()->position < peer.sent;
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
    while (!peer->outbox.empty() && peer->outbox.front()->position < peer->acknowledged) {
        peer->bytes -= peer->outbox.front()->bytes;
        peer->outbox.pop_front();
    }
    if (peer->sent < core.published) core.wake_actor(self);
    return atom::ok;
}

Term waits_for_peer(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Term::boolean(core.waits_for_peer());
}

Term counts(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Map::of(self.heap(), {{"subscribers"_atom, Term::small(core.subscribers.size())},
                                 {"nodes"_atom, Term::small(core.peers.size())},
                                 {"published"_atom, Term::small(core.published)},
                                 {"queue"_atom, Term::small(core.unacknowledged())}});
}

}  // namespace

void register_core_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_channel_core";
    table.add<create>(module, "new");
    table.add<close>(module, "close");
    table.add<counts>(module, "counts");
    table.add<publish>(module, "publish");
    table.add<admit>(module, "admit");
    table.add<attach_actor>(module, "attach_actor");
    table.add<detach_actor>(module, "detach_actor");
    table.add<add_subscriber>(module, "add_subscriber");
    table.add<remove_subscriber>(module, "remove_subscriber");
    table.add<dismiss_all>(module, "dismiss_all");
    table.add<tell_all>(module, "tell_all");
    table.add<count_missed>(module, "count_missed");
    table.add<report_drops>(module, "report_drops");
    table.add<without_credit>(module, "without_credit");
    table.add<grant_credit>(module, "grant_credit");
    table.add<add_peer>(module, "add_peer");
    table.add<remove_peer>(module, "remove_peer");
    table.add<take_batches>(module, "take_batches");
    table.add<final_batches>(module, "final_batches");
    table.add<rewind>(module, "rewind");
    table.add<acknowledge>(module, "acknowledge");
    table.add<waits_for_peer>(module, "waits_for_peer");
}

}  // namespace purlin::channel
