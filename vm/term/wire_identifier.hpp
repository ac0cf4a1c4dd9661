#pragma once

#include "vm/term/identifier.hpp"
#include "vm/term/node_identity.hpp"

namespace purlin::vm {

/// The numbers that name a pid, port or reference outside the VM, laid out as in `External::id`.
struct IdentifierWords {
    std::array<uint32_t, 5> id{};
    size_t count = 0;
};

/// Of a pid, port or reference of any node.
IdentifierWords identifier_words(Term identifier);

/// The identifier of `kind` (external_pid, external_port or external_ref), which is a local one if `own`
/// could have made it.
Term identifier_from_words(NodeName own, Heap& heap, Kind kind, Term node, uint32_t creation,
                           const IdentifierWords& words);

/// A small number that stands for another node in printed identifiers, the same for the whole OS process.
uint32_t node_number(Term node, uint32_t creation);
/// The node that has been given this number, as a name and a creation; the name is none if there is none.
std::pair<Term, uint32_t> numbered_node(uint32_t number);

}  // namespace purlin::vm
