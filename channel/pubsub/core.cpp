// The natives of purlin_channel_core, which states what each does. None of them yields, so a process is
// never killed halfway through one: that is what makes delivery exact.

#include "channel/pubsub/core.hpp"

#include <array>

#include "channel/pubsub/core_state.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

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

bool is_message(Tuple message) {
    return (message.size() == 2 || message.size() == 3) &&
           (message[0] != "envelope"_atom || (message[1].is_tuple() && Tuple(message[1]).size() == 3));
}

struct Offer {
    Term kind;
    Term content;
    Term name;  // of the channel that a tap has it from, or none
    size_t count;
    Term full;  // subscribers just found full, or `force`

    static Offer of(Tuple message, size_t count, Term full) {
        return {message[0], message[1], message.size() == 3 ? message[2] : Term::none(), count, full};
    }
    bool is_bundle() const { return kind == "bundle"_atom; }
    Term as_sent_to(const Subscriber& subscriber, Heap& heap) const {
        const Term channel = name.is_none() ? subscriber.name.copy_to(heap) : name;
        if (kind != "envelope"_atom)
            return heap.make_tuple(is_bundle() ? "purlin_channel_bundle"_atom : "purlin_channel"_atom,
                                   channel, content);
        const Tuple parts(content);  // the payload, the envelope, and whom to reply to
        if (subscriber.takes_envelopes)
            return heap.make_tuple("purlin_channel_envelope"_atom, channel, parts[0], parts[1]);
        if (parts[2].is_binary())
            return heap.make_tuple("purlin_channel_request"_atom, channel, parts[2], parts[0]);
        return heap.make_tuple("purlin_channel"_atom, channel, parts[0]);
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
        if (offer.is_bundle() && !subscriber.takes_bundles) return "split"_atom;
        if (!offer.goes_to(subscriber, self) && !contains(offer.full, subscriber.pid)) return "full"_atom;
    }
    for (Subscriber& subscriber : core.subscribers) {
        if (offer.goes_to(subscriber, self)) {
            report_dropped(self, subscriber);
            self.send(subscriber.pid, offer.as_sent_to(subscriber, self.heap()));
            ++subscriber.sent;
        } else {
            if (subscriber.dropped == 0) core.wake_actor(self);
            subscriber.dropped += offer.count;
        }
    }
    return atom::ok;
}

Term publish_locked(Process& self, Core& core, Tuple message, size_t count, size_t bytes, Term full) {
    if (core.closed || core.actor.is_none()) return "no_actor"_atom;
    if (core.waits_for_peer()) return "full"_atom;
    const Term outcome = deliver(self, core, Offer::of(message, count, full));
    if (outcome == atom::ok) core.accept(self, message, count, bytes);
    return outcome;
}

Result publish(Process& self, Core& core, Tuple message, size_t count, size_t bytes, Term full) {
    if (!is_message(message)) return badarg();
    const std::scoped_lock hold(core.lock);
    return publish_locked(self, core, message, count, bytes, full);
}

/// The last few channels that a process has published on, by the name that it used.
struct RecentChannels final : Attachment {
    struct Entry {
        OwnedTerm name;
        Ref<Core> core;
    };

    Entry* find(Term name) {
        for (Entry& entry : entries)
            if (entry.core && exactly_equal(entry.name.get(), name)) return &entry;
        return nullptr;
    }

    std::array<Entry, 4> entries;
    size_t replaced = 0;
};

Term remember(Process& self, Core& core, Term name) {
    auto& recent = self.attachment<RecentChannels>();
    if (RecentChannels::Entry* known = recent.find(name))
        known->core = Ref(core);
    else
        recent.entries[recent.replaced++ % recent.entries.size()] = {OwnedTerm(name), Ref(core)};
    return atom::ok;
}

Term publish_again(Process& self, Term name, Term payload, size_t bytes) {
    const RecentChannels::Entry* known = self.attachment<RecentChannels>().find(name);
    if (!known) return atom::false_;
    Core& core = *known->core;
    const Tuple message(self.heap().make_tuple("single"_atom, payload));
    const std::scoped_lock hold(core.lock);
    return Term::boolean(core.is_direct && core.trusts_actor(self) &&
                         publish_locked(self, core, message, 1, bytes, Term::nil()) == atom::ok);
}

Term trusts_actor(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Term::boolean(core.trusts_actor(self));
}

Term describe(Process& /*self*/, Core& core, bool is_direct, bool last_life) {
    const std::scoped_lock hold(core.lock);
    core.is_direct = is_direct;
    core.last_life = last_life;
    return atom::ok;
}

Result admit(Process& self, Core& core, Tuple message, size_t count, Term full) {
    if (!is_message(message)) return badarg();
    const std::scoped_lock hold(core.lock);
    if (!core.closed && core.actor.is_none()) return "no_actor"_atom;
    return deliver(self, core, Offer::of(message, count, core.closed ? "force"_atom : full));
}

/// Cuts payloads from small copies of a run. A subscriber that keeps one then keeps little else alive, and
/// does not count references to the same buffer as the inlet, which may be on another core.
class RunPayloads {
public:
    RunPayloads(Heap& heap, Binary run) : heap_(heap), run_(run) {}

    Term at(size_t start, size_t size) {
        if (start + size > end_) {
            begin_ = start;
            end_ = std::min(run_.size(), start + std::max(size, copy_bytes));
            copy_ = heap_.make_binary(run_.bytes().subspan(begin_, end_ - begin_));
        }
        return Bitstring(copy_).part(heap_, (start - begin_) * 8, size * 8);
    }

private:
    static constexpr size_t copy_bytes = 2048;

    Heap& heap_;
    Binary run_;
    Term copy_ = Term::none();
    size_t begin_ = 0;
    size_t end_ = 0;
};

Result admit_run(Process& self, Core& core, Binary run, Term full) {
    constexpr size_t sends_per_call = 1024;
    Heap& heap = self.heap();
    const std::scoped_lock hold(core.lock);
    Term outcome = !core.closed && core.actor.is_none() ? "no_actor"_atom : atom::ok;
    size_t done = 0;
    RunPayloads payloads(heap, run);
    for (size_t sends = 0; outcome == atom::ok && done < run.size() && sends < sends_per_call;
         sends += 1 + core.subscribers.size()) {
        const size_t start = done + sizeof(RunSize);
        if (start > run.size()) return badarg();
        const size_t size = size_t{run.data()[done]} << 8 | run.data()[done + 1];
        if (size > run.size() - start) return badarg();
        outcome = deliver(
            self, core,
            {"single"_atom, payloads.at(start, size), Term::none(), 1, core.closed ? "force"_atom : full});
        if (outcome == atom::ok) done = start + size;
    }
    return heap.make_tuple(outcome, run.part(heap, done, run.size() - done));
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
                    bool takes_bundles, bool takes_envelopes) {
    const std::scoped_lock hold(core.lock);
    Subscriber subscriber{pid, OwnedTerm(name), overflow, max_pending, takes_bundles, takes_envelopes};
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

Term audience(Process& /*self*/, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Term::small(core.subscribers.size() + core.peers.size());
}

Term counts(Process& self, Core& core) {
    const std::scoped_lock hold(core.lock);
    return Map::of(self.heap(), {{"subscribers"_atom, Term::small(core.subscribers.size())},
                                 {"nodes"_atom, Term::small(core.peers.size())},
                                 {"published"_atom, Term::small(core.published)},
                                 {"queue"_atom, Term::small(core.unacknowledged())}});
}

Term secret(Process& self) {
    std::array<uint8_t, 16> bytes{};
    self.runtime().world().fill_random(bytes);
    return self.heap().make_binary(bytes);
}

}  // namespace

void register_core_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_channel_core";
    table.add<create>(module, "new");
    table.add<close>(module, "close");
    table.add<counts>(module, "counts");
    table.add<audience>(module, "audience");
    table.add<publish>(module, "publish");
    table.add<remember>(module, "remember");
    table.add<publish_again>(module, "publish_again");
    table.add<trusts_actor>(module, "trusts_actor");
    table.add<describe>(module, "describe");
    table.add<admit>(module, "admit");
    table.add<admit_run>(module, "admit_run");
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
    table.add<secret>(module, "secret");
    register_peer_natives(table);
}

}  // namespace purlin::channel
