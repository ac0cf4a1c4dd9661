#include "vm/process/heap_limit.hpp"

#include "vm/process/error_report.hpp"

namespace purlin::vm {
namespace {

size_t queued_words(const Process& self, bool in_heap) {
    size_t words = 0;
    self.mailbox.for_each(
        [&](const Signal& message) { words += message.in_heap == in_heap ? message.words : 0; });
    return words;
}

void count_mail(Process& self) { self.extras().mail_words = queued_words(self, /*in_heap=*/false); }

/// It does not walk the queue, which may be long, and so may be too high.
size_t estimated_words(Process& self) {
    const ProcessExtras& extras = self.extras();
    size_t bytes = 0;
    if (extras.max_heap_size.counts_binaries)
        self.memory.for_each_handle([&](const Handle& handle) {
            if (header_kind(handle.header) == Kind::buffer) bytes += handle.target->weight();
        });
    return self.memory.young_words() + self.memory.old_words() + self.stack.words().size() +
           (extras.off_heap_messages ? 0 : extras.mail_words) + bytes / sizeof(Word);
}

size_t counted_words(Process& self) {
    count_mail(self);
    const size_t words = estimated_words(self);
    // A receive moves each message that it looks at into the heap, even one that is to count as off it.
    return self.extras().off_heap_messages ? words - std::min(words, queued_words(self, /*in_heap=*/true))
                                           : words;
}

}  // namespace

void set_heap_limit(Process& self, MaxHeapSize limit) {
    self.extras().max_heap_size = limit;
    self.extras().words_when_spared = 0;
    if (limit.words != 0) count_mail(self);
}

bool exceeds_heap_limit(Process& self) {
    ProcessExtras* extras = self.extras_if_any();
    if (!extras || extras->max_heap_size.words == 0) return false;
    extras->words_when_spared = 0;
    const size_t limit = extras->max_heap_size.words;
    return estimated_words(self) > limit && counted_words(self) > limit;
}

void enforce_heap_limit(Process& self) {
    const MaxHeapSize limit = self.extras().max_heap_size;
    const size_t words = counted_words(self);
    if (limit.log) report_heap_limit(self, words);
    if (limit.kill)
        self.doom(atom::killed);
    else
        self.extras().words_when_spared = words;
}

}  // namespace purlin::vm
