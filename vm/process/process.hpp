#pragma once

#include <initializer_list>
#include <memory>

#include "vm/memory/process_heap.hpp"
#include "vm/process/dictionary.hpp"
#include "vm/process/mailbox.hpp"
#include "vm/process/reply.hpp"
#include "vm/process/stack.hpp"
#include "vm/result.hpp"
#include "vm/support/clock.hpp"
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

/// A green process. Only the thread that is running it may touch it, except through its Inbox.
class Process {
public:
    explicit Process(Runtime& runtime);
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
        if (on_fiber && memory.budget.left + memory.budget.withheld <= 0) [[unlikely]]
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

    /// What the process is doing when it is not running.
    enum class Activity : uint8_t {
        ready,        // can go on at `resume_at`
        receiving,    // goes on when a message or its timeout arrives
        hibernating,  // goes on when it has a message
        awaiting,     // inside a native that a Reply will finish
        blocking,     // inside a native that a pool thread is running
        yielded,      // inside a native that is on a fiber
        exiting,
    };

    /// The part that other threads reach, under `lock`. It outlives the process: see ProcessTable.
    struct Inbox {
        SpinLock lock;
        bool scheduled = false;     // running, or in a run queue
        Term owner = Term::none();  // none once the process takes no more signals
        std::atomic<Signal*> head = nullptr;
        Signal* tail = nullptr;
    };

    void begin_life(Term pid) { pid_ = pid; }
    /// Frees all that the process holds, and leaves it as new but for its Inbox.
    void end_life();
    Relations& relations();
    ProcessExtras& extras();
    bool is_in_native() const { return activity == Activity::blocking || activity == Activity::yielded; }
    /// Visits the roots of a process at rest.
    void visit_roots(RootVisitor visit);
    /// Collects a process at rest, and makes it exit if that leaves it over its max_heap_size.
    void collect(ProcessHeap::Request request = {});
    /// Makes the process exit with a copy of `reason` instead of running on.
    void doom(Term reason);
    uint64_t reductions_in_slice() const {
        return static_cast<uint64_t>(slice_reductions - memory.budget.left - memory.budget.withheld);
    }
    bool is_doomed() const { return !exit_reason.get().is_none(); }

    ProcessHeap memory;
    Stack stack;
    Term* x = nullptr;  // the X registers of the thread that is running the process
    const Code* resume_at = nullptr;
    uint16_t saved_registers = 0;  // how many X registers lie on top of the stack while at rest
    int16_t slice_reductions = 0;  // what the current time slice began with
    Activity activity = Activity::ready;
    Priority priority = Priority::normal;
    bool traps_exits = false;
    bool on_fiber = false;
    bool timed_out = false;
    bool is_system = false;
    Mailbox mailbox;
    Nanoseconds receive_deadline = never;
    std::unique_ptr<ReceiveTimer> receive_timer;
    Dictionary dictionary;
    OwnedTerm group_leader;
    OwnedTerm parent;
    OwnedTerm exit_reason;
    Term registered_name = Term::none();  // under the inbox's lock; a hint that the Registry may have a name
    const Callee* initial_call = nullptr;
    uint64_t reductions = 0;
    std::unique_ptr<Relations> relations_if_any;
    std::unique_ptr<ProcessExtras> extras_if_any;
    Process* next_in_queue = nullptr;
    Inbox inbox;

private:
    friend struct PrivateOffsets;

    template <typename T>
    static constexpr char attachment_key = 0;

    std::unique_ptr<Attachment>& attachment_slot(const void* key);
    void yield_fiber();

    Runtime& runtime_;
    Term pid_ = Term::none();
};

}  // namespace purlin::vm
