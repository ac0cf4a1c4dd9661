#include "vm/process/signal.hpp"

#include <new>

#include "vm/support/small_blocks.hpp"

namespace purlin::vm {
namespace {

Signal* allocate(SignalKind kind, size_t extra_bytes) {
    void* memory = SmallBlocks::allocate(sizeof(Signal) + extra_bytes);
    if (!memory) throw std::bad_alloc();
    return new (memory) Signal{.kind = kind};
}

Task& task_of(Signal& signal) { return *reinterpret_cast<Task*>(&signal + 1); }

}  // namespace

void SignalDeleter::operator()(Signal* signal) const {
    if (signal->kind == SignalKind::task) task_of(*signal).~Task();
    if (signal->handles) release_handles(signal->handles);
    const size_t extra_bytes = signal->kind == SignalKind::task ? sizeof(Task) : signal->words * sizeof(Term);
    signal->~Signal();
    SmallBlocks::free(signal, sizeof(Signal) + extra_bytes);
}

SignalPtr Signal::make(SignalKind kind, Term from, Term ref, Term value, Literals literals) {
    const auto size_of = [&](Term term) { return term.is_pointer() ? packed_size(term, literals) : 0; };
    const size_t words = size_of(from) + size_of(ref) + size_of(value);
    if (words > UINT32_MAX) throw std::bad_alloc();
    Signal* signal = allocate(kind, words * sizeof(Term));
    signal->words = static_cast<uint32_t>(words);
    Term* top = signal->block().data();
    const auto copy = [&](Term term) {
        return term.is_pointer() ? pack(term, top, signal->handles, literals) : term;
    };
    signal->value = copy(value);
    signal->from = copy(from);
    signal->ref = copy(ref);
    return SignalPtr(signal);
}

SignalPtr make_task(Task task) {
    Signal* signal = allocate(SignalKind::task, sizeof(Task));
    new (signal + 1) Task(std::move(task));
    return SignalPtr(signal);
}

void run_task(Signal& signal, Process* target) { task_of(signal)(target); }

}  // namespace purlin::vm
