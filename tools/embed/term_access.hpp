#pragma once

#include "purlin/term.hpp"
#include "vm/term/heap.hpp"

namespace purlin {

struct HostFunction;

/// Between the public Term and the VM's.
struct TermAccess {
    /// Valid while `term` lives. Copy it before storing it in a heap.
    static vm::Term borrow(const Term& term) { return vm::Term::from_raw(term.word_); }
    static Term copy(vm::Term term, Node* origin = nullptr);
    /// The function in a term from Term::box, or null.
    static HostFunction* function_in(vm::Term term);
    /// A subterm of `whole`, which it keeps alive.
    static Term part(const Term& whole, vm::Term part) {
        return {part.raw(), part.is_pointer() ? whole.owner_ : nullptr, whole.origin_};
    }
    /// A list on `heap` of borrowed elements.
    static vm::Term borrow_list(vm::Heap& heap, std::span<const Term> elements);
};

}  // namespace purlin
