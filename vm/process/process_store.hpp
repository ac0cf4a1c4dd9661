#pragma once

#include <map>
#include <mutex>

#include "vm/process/process.hpp"
#include "vm/support/shards.hpp"

namespace purlin::vm {

/// The memory of Process objects. Each scheduler keeps a few unused ones, so that spawning and exiting rarely
/// take a shared lock. Safe to use from any thread.
///
/// A sender may still hold the address of a process that is long gone. So slabs stay mapped, and when their
/// pages go back to the OS they read as zeros, which is an unlocked Inbox that has no owner.
class ProcessStore {
public:
    explicit ProcessStore(Runtime& runtime);
    ~ProcessStore();

    /// One whose life has ended, or never began.
    Process& take();
    void give_back(Process& process);
    /// Gives the OS each slab in which no process is in use.
    void trim();
    /// Visits the objects, in use or not, of the slab that follows `previous`, or of the first if that is
    /// null. Gives that slab, or null if there is none. `visit` must not use the store.
    Process* visit_slab_after(Process* previous, FunctionRef<void(Process&)> visit) const;
    void for_each(FunctionRef<void(Process&)> visit) const;
    /// How often a thread has had to go beyond its own spares.
    uint64_t shared_turns() const { return shared_turns_.load(std::memory_order_relaxed); }

private:
    struct Pile {
        void push(Process& process);
        Process& pop();

        Process* top = nullptr;
        size_t size = 0;
    };
    struct Spares : Pile {
        SpinLock lock;
    };

    Process& make();

    Runtime& runtime_;
    Shards<Spares> spares_;
    mutable std::mutex mutex_;
    Pile unused_;
    size_t unused_after_trim_ = 0;
    std::map<Process*, size_t> slabs_;  // with how many objects there are in each
    Process* growing_ = nullptr;        // the slab that the next is made in
    std::vector<Process*> empty_slabs_;
    std::atomic<uint64_t> shared_turns_ = 0;
};

}  // namespace purlin::vm
