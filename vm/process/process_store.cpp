#include "vm/process/process_store.hpp"

#include <sys/mman.h>

#if __has_feature(address_sanitizer)
#include <sanitizer/lsan_interface.h>
#endif

#include "vm/process/runtime.hpp"

namespace purlin::vm {
namespace {

constexpr size_t slab_bytes = size_t{256} << 10;
constexpr size_t slab_size = slab_bytes / sizeof(Process);
/// How many move at a time between a scheduler's spares and the common pile.
constexpr size_t batch = 64;

/// The leak checker looks for pointers only in memory that it knows of.
Process* map_slab() {
    void* slab = mmap(nullptr, slab_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slab == MAP_FAILED) throw std::bad_alloc();
#if __has_feature(address_sanitizer)
    __lsan_register_root_region(slab, slab_bytes);
#endif
    return static_cast<Process*>(slab);
}

void unmap_slab(Process* slab) {
#if __has_feature(address_sanitizer)
    __lsan_unregister_root_region(slab, slab_bytes);
#endif
    munmap(slab, slab_bytes);
}

}  // namespace

void ProcessStore::Pile::push(Process& process) {
    process.next_in_queue_ = std::exchange(top, &process);
    ++size;
}

Process& ProcessStore::Pile::pop() {
    --size;
    return *std::exchange(top, top->next_in_queue_);
}

ProcessStore::ProcessStore(Runtime& runtime) : runtime_(runtime), spares_(runtime.options().schedulers) {}

ProcessStore::~ProcessStore() {
    for (const auto& [slab, made] : slabs_) {
        std::destroy_n(slab, made);
        unmap_slab(slab);
    }
}

Process& ProcessStore::make() {
    if (!growing_ && empty_slabs_.empty()) empty_slabs_.push_back(map_slab());
    if (!growing_) {
        growing_ = empty_slabs_.back();
        empty_slabs_.pop_back();
    }
    size_t& made = slabs_[growing_];
    Process& process = *new (growing_ + made) Process(runtime_, Process::InZeroedMemory());
    if (++made == slab_size) growing_ = nullptr;
    return process;
}

Process& ProcessStore::take() {
    Spares& own = spares_.own();
    const SpinGuard guard(own.lock);
    if (own.size == 0) [[unlikely]] {
        const std::scoped_lock lock(mutex_);
        ++shared_turns_;
        while (own.size < batch) own.push(unused_.size != 0 ? unused_.pop() : make());
    }
    return own.pop();
}

void ProcessStore::give_back(Process& process) {
    Spares& own = spares_.own();
    const SpinGuard guard(own.lock);
    if (own.size == 2 * batch) [[unlikely]] {
        const std::scoped_lock lock(mutex_);
        ++shared_turns_;
        while (own.size > batch) unused_.push(own.pop());
    }
    own.push(process);
}

void ProcessStore::trim() {
    const std::scoped_lock lock(mutex_);
    unused_after_trim_ = std::min(unused_after_trim_, unused_.size);
    if (unused_.size < unused_after_trim_ + slab_size) return;
    std::map<Process*, Pile> by_slab;
    for (const auto& [slab, made] : slabs_) by_slab[slab] = {};
    empty_slabs_.reserve(slabs_.size());
    while (unused_.size != 0) {
        Process& process = unused_.pop();
        std::prev(by_slab.upper_bound(&process))->second.push(process);
    }
    for (auto& [slab, pile] : by_slab) {
        if (pile.size != slab_size) {
            while (pile.size != 0) unused_.push(pile.pop());
            continue;
        }
        for (Process& process : std::span(slab, slab_size)) {
            process.inbox.lock.lock();  // so that no sender holds it; the zeros unlock it
            std::destroy_at(&process);
        }
        madvise(slab, slab_bytes, MADV_DONTNEED);
        slabs_[slab] = 0;
        empty_slabs_.push_back(slab);
    }
    unused_after_trim_ = unused_.size;
}

Process* ProcessStore::visit_slab_after(Process* previous, FunctionRef<void(Process&)> visit) const {
    const std::scoped_lock lock(mutex_);
    const auto slab = slabs_.upper_bound(previous);
    if (slab == slabs_.end()) return nullptr;
    for (Process& process : std::span(slab->first, slab->second)) visit(process);
    return slab->first;
}

void ProcessStore::for_each(FunctionRef<void(Process&)> visit) const {
    for (Process* slab = visit_slab_after(nullptr, visit); slab;) slab = visit_slab_after(slab, visit);
}

}  // namespace purlin::vm
