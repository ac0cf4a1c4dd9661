#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "vm/process/process.hpp"
#include "vm/process/relations.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/world/poller.hpp"

namespace purlin::stdlib {

class PortTable;

/// Hears what happens to one port, in the words of its trace messages.
class PortTracer {
public:
    virtual ~PortTracer() = default;
    virtual void on_event(vm::Term what, std::span<const vm::Term> details) = 0;
};

/// What every port shares: an owner, links, monitors and senders that wait while it is busy. A driver
/// derives from it.
///
/// A port has no thread. Its code runs on whichever thread calls it, under a Port::Guard, and never waits.
class Port : public vm::PollListener, public std::enable_shared_from_this<Port> {
public:
    /// Holds a port's lock. Signals that this thread sends to any port meanwhile are handled once it is
    /// released, so a driver is never re-entered and two ports never wait for each other.
    class Guard {
    public:
        explicit Guard(Port& port);
        ~Guard();
        Guard(const Guard&) = delete;
        Guard& operator=(const Guard&) = delete;

    private:
        std::shared_ptr<Port> port_;
    };

    Port(vm::Runtime& runtime, std::string name);

    vm::Term id() const { return id_; }
    /// Whether Erlang code can still reach the port. A closed one may be writing the rest of its output.
    bool is_open() const { return open_; }
    /// Handles a signal, taking the lock itself.
    void deliver(vm::SignalPtr signal);
    void on_ready(int descriptor, vm::Readiness ready) final;

    // The rest needs a Guard.

    /// Gives the port its identity and links it to `owner`, whose half of the link is the caller's business.
    /// False at the port limit.
    bool enter(vm::Term owner);
    /// Links the port to a process other than the caller.
    void link(vm::Term pid);
    /// Sets the driver going, and gives what open_port/2 does: the port, or the reason as an atom.
    virtual vm::Result start(vm::Process& /*opener*/) { return id_; }
    /// Hands valid iodata of `size` bytes to the driver.
    void command(vm::Term caller, vm::Term data, size_t size);
    /// Makes a copy of `data` a command once the port is not busy, and then replies `true`.
    void command_later(vm::Reply reply, vm::Term data);
    /// The answer to port_control/3, or none for badarg.
    virtual vm::Term control(vm::Process& /*caller*/, uint32_t /*operation*/, std::string_view /*data*/) {
        return vm::Term::none();
    }
    void close(vm::Term reason);
    /// The node is halting: writes out what is queued, waiting if it must.
    virtual void flush() {}

    vm::Term owner() const { return owner_; }
    void set_owner(vm::Term owner) { owner_ = owner; }
    bool is_busy() const { return busy_; }
    const std::string& name() const { return name_; }
    vm::Relations& relations() { return relations_; }
    /// The processes that the port monitors.
    const std::vector<std::pair<vm::Term, vm::Term>>& monitors() const { return monitors_; }
    size_t bytes_in() const { return bytes_in_; }
    size_t bytes_out() const { return bytes_out_; }
    virtual size_t queue_size() const { return 0; }
    virtual vm::Term os_pid() const { return vm::atom::undefined; }

    void trace(vm::Term what, std::initializer_list<vm::Term> details) const {
        if (tracer) [[unlikely]]
            tracer->on_event(what, details);
    }
    /// Traces the receipt of {From, Request}, or of {From, {Request, Data}}.
    void trace_request(vm::Term from, vm::Term request, vm::Term data = vm::Term::none()) const;

    std::unique_ptr<PortTracer> tracer;
    /// What port_set_data/2 stores.
    vm::OwnedTerm user_data{vm::atom::undefined};
    /// A hint to stock's scheduler, which is only reported back.
    bool parallelism = false;

protected:
    /// A descriptor whose events go to on_event.
    class Polled {
    public:
        explicit Polled(Port& port) : port_(port) {}
        /// Closes the present descriptor, and takes `descriptor` instead.
        void reset(vm::Descriptor descriptor = {});
        /// False if the descriptor cannot be polled.
        bool watch(vm::Readiness interest);
        vm::Readiness interest() const { return interest_; }
        int get() const { return descriptor_.get(); }
        explicit operator bool() const { return static_cast<bool>(descriptor_); }

    private:
        Port& port_;
        vm::Descriptor descriptor_;
        vm::Readiness interest_;
    };

    virtual void on_command(vm::Term caller, vm::Term data, size_t size) = 0;
    /// Also called after the port has closed, for as long as the driver watches a descriptor.
    virtual void on_event(int /*descriptor*/, vm::Readiness /*ready*/) {}
    /// A monitor that the driver made has fired.
    virtual void on_down(vm::Term /*ref*/) {}
    /// The port has closed. The driver calls `finish` now, or once its output is written.
    virtual void on_close() { finish(); }

    void finish();
    /// Closes the port without an exit signal to its owner, whom the driver has told in its own way.
    void close_unlinked(vm::Term reason);
    /// Closes a port whose start failed, telling nobody.
    void abandon();
    void set_busy(bool busy);
    void send(vm::Term to, vm::Term message);
    /// Sends the owner {Port, what}.
    void tell_owner(vm::Heap& heap, vm::Term what) { send(owner_, heap.make_tuple(id_, what)); }
    vm::Term monitor(vm::Term pid);
    void demonitor(vm::Term ref);
    void count_input(size_t bytes);
    /// Wraps `action` to run later under a Guard, unless the port is gone by then.
    template <typename Action>
    auto guarded(Action action) {
        return [weak = weak_from_this(), action = std::move(action)](auto... arguments) mutable {
            if (const auto port = weak.lock()) {
                const Guard guard(*port);
                action(arguments...);
            }
        };
    }
    vm::Runtime& runtime() const { return runtime_; }

private:
    struct WaitingCommand {
        vm::Reply reply;
        vm::OwnedTerm data;
    };

    void handle(vm::Signal& signal);
    void handle_message(vm::Term message);
    bool handle_request(vm::Term request);
    void signal(vm::Term to, vm::SignalKind kind, vm::Term ref, vm::Term value = vm::Term::none());
    void admit_waiting();

    vm::Runtime& runtime_;
    PortTable& table_;
    std::mutex mutex_;
    std::string name_;
    vm::Term id_ = vm::Term::none();
    vm::Term owner_ = vm::Term::none();
    std::atomic<bool> open_ = false;
    bool busy_ = false;
    vm::Relations relations_;
    std::vector<std::pair<vm::Term, vm::Term>> monitors_;  // reference and pid
    std::vector<WaitingCommand> waiting_;                  // at most one for each process
    size_t bytes_in_ = 0;
    size_t bytes_out_ = 0;
};

}  // namespace purlin::stdlib
