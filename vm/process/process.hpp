#pragma once

#include <algorithm>
#include <initializer_list>
#include <memory>

#include "vm/code/result.hpp"
#include "vm/memory/process_heap.hpp"
#include "vm/process/dictionary.hpp"
#include "vm/process/mailbox.hpp"
#include "vm/process/reply.hpp"
#include "vm/process/run_state.hpp"
#include "vm/process/stack.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::vm {

class Relations;
class Runtime;
struct Callee;
struct Code;
struct ProcessExtras;
struct ReceiveTimer;

enum class Priority : uint8_t { max, high, normal, low };

/// State that a family of natives keeps for one process; see Process::attachment.
class Attachment {
public:
    virtual ~Attachment() = default;
    /// Runs as the process ends, before its links and monitors hear of it.
    virtual void on_exit(Process& /*self*/, Term /*reason*/) {}
};

/// Where a process comes from.
struct Origin {
    OwnedTerm parent;
    const Callee* initial_call = nullptr;
};

/// A green process. Only the thread that is running it may touch it, except through its Inbox; and while it
/// is `blocking`, a pool thread has its heap.
class Process {
public:
    explicit Process(Runtime& runtime);
    /// Leaves the Inbox untouched, which other threads may be looking at; see ProcessStore.
    struct InZeroedMemory {};
    Process(Runtime& runtime, InZeroedMemory);
    ~Process();
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;

    // What natives use.

    Term pid() const { return pid_; }
    Runtime& runtime() const { return runtime_; }
    Heap& heap() { return memory; }

    /// Charges for work; a reduction is about one function call. Under run_yielding it may switch away.
    void consume(size_t reductions) {
        if (memory.off_scheduler) return;
        memory.budget.left -= static_cast<int64_t>(reductions);
        if (state.is_on_fiber() && memory.budget.left + memory.budget.withheld <= 0) [[unlikely]]
            yield_fiber();
    }
    /// Sends a copy of `message` to a local pid or port.
    void send(Term to, Term message);
    /// Ends the native by calling an Erlang function, whose result becomes the native's.
    Result tail_call(Term module, Term function, std::initializer_list<Term> arguments);
    /// Ends the native with an exception of any class, as if its caller had raised it.
    Result raise(Term exception_class, Term reason);
    /// For a native that will return `suspended()`. The process handles signals while it waits, and its heap
    /// may move, so keep no plain Term for later.
    Reply defer() { return {runtime_, pid_}; }

    /// This process's `T`, default-constructed on first use.
    template <std::derived_from<Attachment> T>
    T& attachment() {
        std::unique_ptr<Attachment>& slot = attachment_slot(&attachment_key<T>);
        if (!slot) slot = std::make_unique<T>();
        return static_cast<T&>(*slot);
    }

    // What the rest of the VM uses.

    /// The part that other threads reach, under `lock`. It outlives the process: see ProcessTable.
    struct Inbox {
        SpinLock lock;
        bool scheduled = false;       // running, or in a run queue
        bool is_system = false;       // its end is the node's
        bool may_have_name = false;   // in the Registry
        bool is_long_asleep = false;  // it has not run since the Housekeeper last looked
        Term owner = Term::none();    // none once the process takes no more signals
        std::atomic<Signal*> head = nullptr;
        Signal* tail = nullptr;
    };

    void begin_life(Term pid) { pid_ = pid; }
    void set_origin(Origin origin) { origin_ = std::move(origin); }
    const Origin& origin() const { return origin_; }
    /// Frees all that the process holds, and leaves it as new but for its Inbox.
    void end_life();

    // Each of these parts is made on first use.
    Relations& relations();
    Relations* relations_if_any() const { return relations_.get(); }
    ProcessExtras& extras();
    ProcessExtras* extras_if_any() const { return extras_.get(); }
    ReceiveTimer& receive_timer();

    /// Visits the roots of a process at rest.
    void visit_roots(RootVisitor visit);
    /// Collects a process at rest, and makes it exit if that leaves it over its max_heap_size.
    void collect(ProcessHeap::Request request = {});

    /// Makes the process exit with a copy of `reason` instead of running on.
    void doom(Term reason);
    bool is_doomed() const { return !exit_reason().is_none(); }
    Term exit_reason() const { return exit_reason_.get(); }

    void begin_slice(Term* registers, int64_t reductions) {
        x = registers;
        memory.budget = {reductions, 0};
        granted_ = static_cast<int32_t>(reductions);
    }
    /// Leaves nothing of the time slice, but charges for no more than has been used.
    void give_up_slice() {
        granted_ = static_cast<int32_t>(std::min<uint64_t>(reductions_in_slice(), INT32_MAX));
        memory.budget = {};
    }
    /// Gives what the slice has used.
    uint64_t end_slice() {
        const uint64_t used = reductions_in_slice();
        begin_slice(x, 0);
        earlier_reductions_ += used;
        return used;
    }
    uint64_t reductions_in_slice() const {
        return static_cast<uint64_t>(granted_ - memory.budget.left - memory.budget.withheld);
    }
    uint64_t reductions() const { return earlier_reductions_ + reductions_in_slice(); }

    // The machine, which running code reads and writes directly; see interpreter/rest.hpp.
    ProcessHeap memory;
    Stack stack;
    Term* x = nullptr;  // the X registers of the thread that is running the process
    const Code* resume_at = nullptr;
    [[no_unique_address]] RunState state;
    uint16_t saved_registers = 0;  // how many X registers lie on top of the stack while at rest

    // What Erlang code sets and keeps.
    Priority priority = Priority::normal;
    bool traps_exits = false;
    OwnedTerm group_leader;
    Dictionary dictionary;
    Mailbox mailbox;

    /// LiteralArea::newest as of when it last ran code. It can know of no later literals but by its mail.
    uint64_t newest_literals = UINT64_MAX;

    union {
        Inbox inbox;
    };

private:
    friend struct PrivateOffsets;
    friend class ProcessStore;
    friend class RunQueue;

    template <typename T>
    static constexpr char attachment_key = 0;

    std::unique_ptr<Attachment>& attachment_slot(const void* key);
    void yield_fiber();

    Runtime& runtime_;
    Term pid_ = Term::none();
    Origin origin_;
    OwnedTerm exit_reason_;
    uint64_t earlier_reductions_ = 0;
    int32_t granted_ = 0;      // the reductions that the current time slice began with
    uint8_t full_slices_ = 0;  // in a row, as the RunQueue counts them
    std::unique_ptr<Relations> relations_;
    std::unique_ptr<ProcessExtras> extras_;
    std::unique_ptr<ReceiveTimer> receive_timer_;
    Process* next_in_queue_ = nullptr;  // in a run queue, or among the unused
};

}  // namespace purlin::vm
