#pragma once

#include "tools/embed/term_access.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/trace_token.hpp"

namespace purlin::embed {

/// The VM cannot preempt C++, so a call is taken to be a fair part of a time slice.
inline constexpr size_t reductions_per_call = 20;

/// The messages that a C++ actor takes straight from its mailbox, for as long as purlin_actor would only
/// pass them on and the time slice lasts.
class Batch {
public:
    Batch(vm::Process& self, Node* node) : self_(self), node_(node) {}

    /// Replaces `message` with the next one, if there is such.
    bool take(Term& message) {
        const vm::Signal* next = self_.mailbox.current();
        if (!next || self_.memory.budget.left <= 0 || !is_plain(*next) || vm::is_traced(self_) ||
            vm::has_token(self_))
            return false;
        message = latest_.emplace(TermAccess::copy(next->value, node_));
        self_.mailbox.remove_current();
        self_.memory.budget.left -= static_cast<int64_t>(reductions_per_call);
        return true;
    }
    const std::optional<Term>& latest() const { return latest_; }

private:
    /// Those of purlin_actor's own are tuples whose tag is a tuple, or an atom that begins with a dollar.
    static bool is_plain(const vm::Signal& signal) {
        if (signal.kind != vm::SignalKind::message || !signal.token.get().is_none()) return false;
        if (!signal.value.is_tuple() || vm::Tuple(signal.value).size() == 0) return true;
        const vm::Term tag = vm::Tuple(signal.value)[0];
        return tag.is_atom() ? !vm::atom_text(tag).starts_with('$') : !tag.is_tuple();
    }

    vm::Process& self_;
    Node* node_;
    std::optional<Term> latest_;
};

}  // namespace purlin::embed
