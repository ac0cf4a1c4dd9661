#pragma once

#include <optional>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// The length of a proper list; nothing for any other term.
inline std::optional<size_t> list_length(Term list) {
    size_t length = 0;
    for (; list.is_cons(); list = list.tail()) ++length;
    return list.is_nil() ? std::optional(length) : std::nullopt;
}

/// The elements of a list, for range-for. It stops at any tail; as a native's parameter it is proper.
class List {
public:
    struct End {};
    struct Iterator {
        Term rest;
        Term operator*() const { return rest.head(); }
        void operator++() { rest = rest.tail(); }
        bool operator==(End /*end*/) const { return !rest.is_cons(); }
    };

    explicit List(Term term) : term_(term) {}
    operator Term() const { return term_; }
    Iterator begin() const { return {term_}; }
    static End end() { return {}; }

private:
    Term term_;
};

/// Builds a list from front to back.
class ListBuilder {
public:
    explicit ListBuilder(Heap& heap) : heap_(heap) {}
    ListBuilder(const ListBuilder&) = delete;
    ListBuilder& operator=(const ListBuilder&) = delete;

    void push_back(Term element) {
        *hole_ = heap_.make_cons(element, Term::nil());
        hole_ = hole_->cell() + 1;
    }
    Term finish(Term tail = Term::nil()) {
        *hole_ = tail;
        return list_;
    }

private:
    Heap& heap_;
    Term list_ = Term::nil();
    Term* hole_ = &list_;
};

}  // namespace purlin::vm
