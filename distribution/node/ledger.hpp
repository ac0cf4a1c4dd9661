#pragma once

#include <optional>
#include <unordered_map>

#include "distribution/wire/control.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/packing.hpp"

namespace purlin::distribution {

/// The links, monitors and spawn requests that cross one connection, kept so that they can be answered when
/// it is lost. Processes bound its size, as they do their own relations.
class Ledger {
public:
    /// Notes what a local process sends. Gives that process, or nothing if the message refers to a relation
    /// that this connection does not carry, and so is to be dropped.
    std::optional<vm::Term> note_outgoing(const Control& control);
    /// Notes what the peer sends; `target` is the local pid that its `to` stands for. Gives the pid to
    /// deliver to, or none.
    vm::Term note_incoming(const Control& control, vm::Term target);
    /// Ends every relation on the local side.
    void settle(vm::Runtime& runtime, vm::Term reason) const;

    /// Whether the two `note` functions have anything to do for `action`.
    static bool records(Action action) {
        return action != Action::message && action != Action::exit && action != Action::group_leader;
    }

private:
    struct KeyTraits {
        using is_transparent = void;
        static vm::Term term_of(vm::Term term) { return term; }
        static vm::Term term_of(const vm::OwnedTerm& term) { return term.get(); }
        size_t operator()(const auto& key) const { return vm::hash_term(term_of(key)); }
        bool operator()(const auto& one, const auto& other) const {
            return vm::exactly_equal(term_of(one), term_of(other));
        }
    };
    template <typename Value>
    using TermMap = std::unordered_map<vm::OwnedTerm, Value, KeyTraits, KeyTraits>;

    struct Watch {
        vm::Term local;  // a local pid, or none if there is no such process
        vm::OwnedTerm remote;
    };

    static std::optional<vm::Term> take(TermMap<Watch>& watches, vm::Term ref);

    /// From {local, remote} to the id of our unlink that awaits its acknowledgement, or none for a live link.
    TermMap<vm::Term> links_;
    // These three are keyed by reference.
    TermMap<Watch> our_monitors_;
    TermMap<Watch> their_monitors_;
    TermMap<Watch> our_spawns_;
};

}  // namespace purlin::distribution
