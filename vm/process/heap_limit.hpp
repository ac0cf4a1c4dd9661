#pragma once

#include "vm/process/extras.hpp"

namespace purlin::vm {

// `max_heap_size` counts the terms in a process's heap, its stack, its queued messages unless they are
// `off_heap`, and binaries if it asks for that. All of these are for a process at rest.

/// Sets the limit of a process that may already have mail.
void set_heap_limit(Process& self, MaxHeapSize limit);

/// Garbage counts too, so only after a major collection is the answer final.
bool exceeds_heap_limit(Process& self);
/// Reports and kills a process that is over its limit, as far as the limit says to.
void enforce_heap_limit(Process& self);

/// A stack and a mailbox grow without causing a collection, so they must ask for the one that tests the
/// limit.
inline bool is_heap_limit_due(const Process& self) {
    const ProcessExtras* extras = self.extras_if_any();
    if (!extras || extras->max_heap_size.words == 0) [[likely]]
        return false;
    const size_t words = self.stack.words().size() + (extras->off_heap_messages ? 0 : extras->mail_words);
    return words > std::max<size_t>(extras->max_heap_size.words, 2 * extras->words_when_spared);
}

}  // namespace purlin::vm
