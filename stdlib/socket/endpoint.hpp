#pragma once

#include <list>

#include "stdlib/socket/names.hpp"
#include "stdlib/socket/socket_census.hpp"
#include "vm/process/native.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/world/poller.hpp"

namespace purlin::stdlib::sockets {

enum class Role : uint8_t { reader, acceptor, writer, connector };

/// The processes that wait for one direction of a socket, each at most once. It is the first one's turn.
struct WaitingLine {
    struct Waiter {
        vm::Term pid;
        vm::OwnedTerm handle;
    };

    size_t count(Role wanted) const { return role == wanted ? waiters.size() : 0; }

    std::list<Waiter> waiters;
    Role role = Role::reader;
    /// The first waiter is owed a select message once the socket is ready.
    bool is_armed = false;
    bool was_armed = false;
};

/// What socket:info/1 counts of reading, of writing or of sending files.
struct Traffic {
    void add(size_t size, bool ends_packet);

    uint64_t bytes = 0;
    uint64_t packets = 0;
    uint64_t largest_packet = 0;
    uint64_t tries = 0;
    uint64_t waits = 0;
    uint64_t fails = 0;
    uint64_t unfinished_packet = 0;
};

/// The options of level `otp` that an accepted socket inherits.
struct Settings {
    static constexpr size_t default_read_size = 8192;
    static constexpr size_t default_control_size = 1024;

    size_t read_size = default_read_size;
    /// How many full buffers a `recv` of any length may join; 0 if that was never said.
    size_t read_count = 0;
    size_t read_control_size = default_control_size;
    size_t write_control_size = default_control_size;
    bool use_registry = true;
    // These change nothing: there is no debug output, and no 64-bit counter wraps.
    bool debug = false;
    bool reports_wraps = false;
};

/// A socket of the `socket` module. It stays open until it is closed or its owner ends.
class Endpoint final : public vm::Resource {
public:
    /// Makes `self` the owner of a new socket.
    static vm::Ref<Endpoint> open(vm::Process& self, vm::Descriptor descriptor, SocketKind kind,
                                  Settings settings);
    Endpoint(vm::Runtime& runtime, vm::Descriptor descriptor, SocketKind kind, Settings settings);

    bool is_open() const { return is_open_; }
    /// Closes the socket if `pid` owns it, and else gives up that process's place in any line.
    void on_process_exit(vm::Term pid);

    const SocketKind kind;
    /// Guards everything below.
    std::mutex mutex;

    int descriptor() const { return descriptor_.get(); }
    vm::Term owner() const { return owner_; }
    /// The new owner may already be dead, which closes the socket; so call this without the lock.
    void give_to(vm::Term pid);
    void join_registry();
    /// Aborts all who wait. Closing the descriptor, which may take as long as it lingers, is left to the
    /// caller.
    vm::Descriptor close();

    WaitingLine& line(Role role) { return role == Role::reader || role == Role::acceptor ? input : output; }
    /// Adds `self` to the end of the line.
    void enqueue(vm::Process& self, Role role, vm::Term handle);
    /// Owes the first waiter, if there is one, a select message.
    void arm(WaitingLine& line);
    void leave(WaitingLine& line, std::list<WaitingLine::Waiter>::iterator waiter);
    void abort(WaitingLine& line, vm::Term reason);

    WaitingLine input;
    WaitingLine output;
    Settings settings;
    vm::OwnedTerm meta{vm::atom::undefined};
    bool selects_after_reading = false;

    bool is_bound = false;
    bool is_listening = false;
    bool is_connected = false;
    /// The descriptor that socket:open/1,2 was given, and whether the user sees a copy of it.
    struct Origin {
        int descriptor;
        bool is_copied;
    };
    std::optional<Origin> origin;

    /// The full buffers that the present `recv` has had.
    size_t full_reads = 0;
    /// The start of what a `recv` waits for, in the release that keeps it here.
    std::string partial_input;
    /// What the first writer is sending, if that is a file.
    std::shared_ptr<vm::Descriptor> file;

    Traffic reads;
    Traffic writes;
    Traffic accepts;
    Traffic file_writes;
    uint64_t sendfile_calls = 0;
    uint64_t largest_sendfile_call = 0;

private:
    class Listener;

    void on_ready(vm::Readiness ready);
    void watch(vm::Readiness interest);
    /// Sends {'$socket', Socket, Event, Detail}.
    void tell(vm::Heap& heap, vm::Term pid, vm::Term event, vm::Term detail);
    void tell_registry(vm::Term change);

    vm::Runtime& runtime_;
    vm::Descriptor descriptor_;
    std::atomic<bool> is_open_ = true;
    vm::Term owner_ = vm::Term::none();
    vm::Readiness interest_;
    std::weak_ptr<vm::PollListener> listener_;  // the poller owns it, and through it the socket
};

/// Closes a descriptor, without holding up the caller if it lingers.
void close_in_background(vm::Runtime& runtime, vm::Descriptor descriptor);
/// Whether closing waits for the peer to take what was sent.
bool lingers(int descriptor);

/// Makes a native of `Operation`, which then runs under the lock of a socket that is still open.
template <auto Operation>
struct WhileOpen;
template <typename Returned, typename... Parameters,
          Returned (*Operation)(vm::Process&, Endpoint&, Parameters...)>
struct WhileOpen<Operation> {
    static vm::Result call(vm::Process& self, Endpoint& socket, Parameters... parameters) {
        const std::scoped_lock lock(socket.mutex);
        if (!socket.is_open()) return make_error(self.heap(), vm::intern("closed"));
        return Operation(self, socket, parameters...);
    }
};
template <auto Operation>
inline constexpr auto while_open = &WhileOpen<Operation>::call;

}  // namespace purlin::stdlib::sockets
