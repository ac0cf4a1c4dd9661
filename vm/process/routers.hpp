#pragma once

#include "vm/code/result.hpp"
#include "vm/process/signal.hpp"
#include "vm/support/clock.hpp"

namespace purlin::vm {

/// Finds threads for the processes that can run. Called from any thread.
class Dispatcher {
public:
    virtual ~Dispatcher() = default;

    virtual void start() = 0;
    /// Makes every thread end after its current time slice.
    virtual void request_stop() = 0;
    virtual void join() = 0;
    /// Takes a process whose inbox says that it is scheduled.
    virtual void enqueue(Process& process) = 0;
    /// The first of the runtime's timers is now due sooner.
    virtual void on_earlier_deadline(Nanoseconds deadline) = 0;
    virtual void count_collection(size_t words_reclaimed) = 0;
    /// The calling thread is about to be busy for long, so others should take the processes in its queue.
    virtual void share_waiting_work() = 0;
    /// Calls `proceed` on a scheduler once every time slice that is now under way has ended. If the node
    /// stops first, it is destroyed instead, but no sooner.
    virtual void after_current_slices(Callback<void()> proceed) = 0;
};

/// Takes the signals for local ports. Called from any thread.
class PortRouter {
public:
    virtual ~PortRouter() = default;
    /// False, leaving `signal` alone, if there is no such port; the runtime then answers for it.
    virtual bool deliver(Term port, SignalPtr& signal) = 0;
    virtual bool is_alive(Term port) = 0;
};

struct SendOptions {
    bool no_connect = false;
    bool no_suspend = false;
    bool is_priority = false;
};

/// Takes everything for other nodes. It sees each link and monitor that crosses, so it is the one to answer
/// them with `noconnection` when a connection is lost or cannot be made. Called from any thread.
class RemoteRouter {
public:
    virtual ~RemoteRouter() = default;

    /// The rest of a send to an external pid, an external reference or {Name, Node}. The result is `sent`,
    /// `noconnect` or `nosuspend`; to slow the sender, suspend it and give `sent` later.
    virtual Result send(Process& self, Term to, Term message, SendOptions options, Term sent) = 0;
    /// Any signal for such a destination. It must not wait.
    virtual void deliver(Term to, SignalPtr signal) = 0;
    /// Visits each connected node, with the process that controls its connection.
    virtual void for_each_controller(FunctionRef<void(Term node, Term controller)> visit) = 0;
};

}  // namespace purlin::vm
