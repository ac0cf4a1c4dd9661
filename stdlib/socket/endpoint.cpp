#include "stdlib/socket/endpoint.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <unordered_map>

#include "stdlib/os/posix_error.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

/// The sockets that a process has owned or waited for, which must hear of its end.
class UsedSockets final : public Attachment {
public:
    void add(Endpoint& socket) {
        if (!sockets_.try_emplace(&socket, socket).second || sockets_.size() < sweep_at_) return;
        std::erase_if(sockets_, [](const auto& entry) { return !entry.second->is_open(); });
        sweep_at_ = std::max(first_sweep, 2 * sockets_.size());
    }
    void on_exit(Process& self, Term /*reason*/) override {
        for (const auto& entry : std::exchange(sockets_, {})) entry.second->on_process_exit(self.pid());
    }

private:
    static constexpr size_t first_sweep = 16;

    std::unordered_map<const Endpoint*, Ref<Endpoint>> sockets_;
    size_t sweep_at_ = first_sweep;
};

}  // namespace

class Endpoint::Listener final : public PollListener {
public:
    explicit Listener(Endpoint& socket) : socket_(socket) {}
    void on_ready(int /*descriptor*/, Readiness ready) override { socket_->on_ready(ready); }

private:
    Ref<Endpoint> socket_;
};

void Traffic::add(size_t size, bool ends_packet) {
    bytes += size;
    unfinished_packet += size;
    if (!ends_packet) return;
    ++packets;
    largest_packet = std::max(largest_packet, std::exchange(unfinished_packet, 0));
}

Endpoint::Endpoint(Runtime& runtime, Descriptor descriptor, SocketKind kind, Settings settings)
    : kind(kind), settings(settings), runtime_(runtime), descriptor_(std::move(descriptor)) {}

Ref<Endpoint> Endpoint::open(Process& self, Descriptor descriptor, SocketKind kind, Settings settings) {
    auto socket = make_resource<Endpoint>(self.runtime(), std::move(descriptor), kind, settings);
    socket->owner_ = self.pid();
    self.attachment<UsedSockets>().add(*socket);
    self.runtime().service<SocketCensus>().count(kind, 1);
    return socket;
}

void Endpoint::join_registry() {
    settings.use_registry = true;
    tell_registry("add"_atom);
}

void Endpoint::give_to(Term pid) {
    {
        const std::scoped_lock lock(mutex);
        owner_ = pid;
    }
    runtime_.deliver(pid, make_task([socket = Ref(*this), pid](Process* owner) {
                         if (owner)
                             owner->attachment<UsedSockets>().add(*socket);
                         else
                             socket->on_process_exit(pid);
                     }));
}

void Endpoint::on_process_exit(Term pid) {
    const std::scoped_lock lock(mutex);
    if (!is_open()) return;
    if (pid == owner_) return close_in_background(runtime_, close());
    for (WaitingLine* line : {&input, &output}) {
        const auto waiter = std::ranges::find(line->waiters, pid, &WaitingLine::Waiter::pid);
        if (waiter != line->waiters.end()) leave(*line, waiter);
    }
}

Descriptor Endpoint::close() {
    is_open_ = false;
    runtime_.poller().forget(descriptor());
    runtime_.service<SocketCensus>().count(kind, -1);
    if (settings.use_registry) tell_registry("del"_atom);
    for (WaitingLine* line : {&input, &output}) abort(*line, "closed"_atom);
    meta = OwnedTerm(atom::undefined);  // it may name this socket
    partial_input = std::string();
    return std::move(descriptor_);
}

void Endpoint::enqueue(Process& self, Role role, Term handle) {
    self.attachment<UsedSockets>().add(*this);
    line(role).role = role;
    line(role).waiters.push_back({self.pid(), OwnedTerm(handle)});
}

void Endpoint::arm(WaitingLine& line) {
    line.is_armed = !line.waiters.empty();
    line.was_armed |= line.is_armed;
    watch({.readable = interest_.readable || input.is_armed, .writable = output.is_armed});
}

void Endpoint::leave(WaitingLine& line, std::list<WaitingLine::Waiter>::iterator waiter) {
    const bool had_turn = waiter == line.waiters.begin();
    line.waiters.erase(waiter);
    if (!had_turn) return;
    if (&line == &output) file.reset();
    arm(line);
}

void Endpoint::abort(WaitingLine& line, Term reason) {
    Heap heap;
    for (const auto& waiter : std::exchange(line.waiters, {}))
        tell(heap, waiter.pid, "abort"_atom, heap.make_tuple(waiter.handle.copy_to(heap), reason));
    line.is_armed = false;
    if (&line == &output) file.reset();
}

// Interest in input is withdrawn only when input comes unwanted, so a loop of `recv` seldom calls the poller.
void Endpoint::on_ready(Readiness ready) {
    const std::scoped_lock lock(mutex);
    if (!is_open()) return;
    const bool is_unwanted = ready.readable && !input.is_armed;
    Heap heap;
    for (const auto& [line, is_ready] :
         {std::pair(&input, ready.readable), std::pair(&output, ready.writable)}) {
        if (!is_ready || !std::exchange(line->is_armed, false)) continue;
        tell(heap, line->waiters.front().pid, "select"_atom, line->waiters.front().handle.copy_to(heap));
    }
    watch({.readable = interest_.readable && !is_unwanted, .writable = output.is_armed});
}

void Endpoint::watch(Readiness interest) {
    if (interest == interest_) return;
    std::shared_ptr<PollListener> listener = listener_.lock();
    if (!listener) listener_ = listener = std::make_shared<Listener>(*this);
    if (runtime_.poller().watch(descriptor(), interest, std::move(listener))) {
        interest_ = interest;
        return;
    }
    // Nothing would ever wake those who wait.
    const Term reason = posix_atom(errno);
    for (WaitingLine* line : {&input, &output}) abort(*line, reason);
}

void Endpoint::tell(Heap& heap, Term pid, Term event, Term detail) {
    runtime_.send(
        pid, heap.make_tuple("$socket"_atom, heap.make_tuple("$socket"_atom, to_term(heap)), event, detail));
}

void Endpoint::tell_registry(Term change) {
    const Term registry = runtime_.service<SocketCensus>().registry();
    if (registry.is_none()) return;
    Heap heap;
    runtime_.send(registry,
                  heap.make_tuple("$socket"_atom, change, heap.make_tuple("$socket"_atom, to_term(heap))));
}

bool lingers(int descriptor) {
    linger setting{};
    socklen_t size = sizeof setting;
    return getsockopt(descriptor, SOL_SOCKET, SO_LINGER, &setting, &size) == 0 && setting.l_onoff &&
           setting.l_linger != 0;
}

void close_in_background(Runtime& runtime, Descriptor descriptor) {
    if (lingers(descriptor.get()))
        runtime.blocking_pool().submit(
            [descriptor = std::move(descriptor)]() mutable { descriptor.reset(); });
}

}  // namespace purlin::stdlib::sockets
