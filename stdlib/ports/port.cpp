#include "stdlib/ports/port.hpp"

#include <algorithm>

#include "stdlib/ports/port_table.hpp"
#include "vm/external/external_format.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

using Postponed = std::vector<std::pair<std::shared_ptr<Port>, SignalPtr>>;

thread_local int guards_held = 0;
thread_local Postponed postponed;

bool is_trace_message(Term message) {
    if (!message.is_tuple() || Tuple(message).size() < 3) return false;
    const Term tag = Tuple(message)[0];
    return tag == "trace"_atom || tag == "trace_ts"_atom || tag == "seq_trace"_atom || tag == "profile"_atom;
}

}  // namespace

Port::Guard::Guard(Port& port) : port_(port.shared_from_this()) {
    port.mutex_.lock();
    ++guards_held;
}

Port::Guard::~Guard() {
    port_->admit_waiting();
    port_->mutex_.unlock();
    if (--guards_held != 0 || postponed.empty()) return;
    for (auto& [port, signal] : std::exchange(postponed, {})) port->deliver(std::move(signal));
}

void Port::Polled::reset(Descriptor descriptor) {
    watch({});
    descriptor_ = std::move(descriptor);
}

bool Port::Polled::watch(Readiness interest) {
    if (interest == interest_ || !descriptor_) return true;
    Poller& poller = port_.runtime_.poller();
    // With no interest at all, epoll would still report a hang-up, again and again.
    if (interest == Readiness{})
        poller.forget(get());
    else if (!poller.watch(get(), interest, port_.shared_from_this()))
        return false;
    interest_ = interest;
    return true;
}

Port::Port(Runtime& runtime, std::string name)
    : runtime_(runtime), table_(runtime.service<PortTable>()), name_(std::move(name)) {}

bool Port::enter(Term owner) {
    id_ = table_.add(shared_from_this());
    if (id_.is_none()) return false;
    owner_ = owner;
    relations_.add_link(owner);
    open_ = true;
    if (const auto welcome = table_.welcome.load(std::memory_order_relaxed)) [[unlikely]]
        welcome(runtime_, *this);
    if (tracer) [[unlikely]] {
        const Term name = intern(name_, atom_limit());
        trace("open"_atom, {owner, name.is_none() ? atom::undefined : name});
        trace("getting_linked"_atom, {owner});
    }
    return true;
}

void Port::trace_request(Term from, Term request, Term data) const {
    if (!tracer) return;
    Heap heap;
    trace("receive"_atom, {heap.make_tuple(from, data.is_none() ? request : heap.make_tuple(request, data))});
}

void Port::link(Term pid) {
    relations_.add_link(pid);
    signal(pid, SignalKind::link, Term::none());
}

void Port::on_ready(int descriptor, Readiness ready) {
    const Guard guard(*this);
    try {
        on_event(descriptor, ready);
    } catch (const std::bad_alloc&) {
        close("enomem"_atom);
    }
}

void Port::deliver(SignalPtr signal) {
    if (guards_held != 0) {
        postponed.emplace_back(shared_from_this(), std::move(signal));
        return;
    }
    const Guard guard(*this);
    if (open_)
        handle(*signal);
    else
        runtime_.deliver(id_, std::move(signal));  // which now answers for an absent port
}

void Port::handle(Signal& received) {
    const Term from = received.from;
    switch (received.kind) {
        case SignalKind::message:
        case SignalKind::control_message: handle_message(received.value); break;
        case SignalKind::link:
            relations_.accept_link(from);
            trace("getting_linked"_atom, {from});
            break;
        case SignalKind::unlink:
            if (relations_.remove_link(from)) trace("getting_unlinked"_atom, {from});
            signal(from, SignalKind::unlink_ack, received.ref);
            break;
        case SignalKind::link_exit:
            if (relations_.remove_link(from) && (received.value != atom::normal || from == owner_))
                close(received.value);
            break;
        case SignalKind::exit: close(received.value == atom::kill ? atom::killed : received.value); break;
        case SignalKind::monitor: relations_.add_watcher(from, received.ref, received.value); break;
        case SignalKind::demonitor: relations_.remove_watcher(received.ref); break;
        case SignalKind::down:
            if (std::erase_if(monitors_, [&](const auto& monitor) { return monitor.first == received.ref; }))
                on_down(received.ref);
            break;
        case SignalKind::task: run_task(received, nullptr); break;
        default: break;
    }
}

void Port::handle_message(Term message) {
    if (is_trace_message(message)) {
        ByteBuffer bytes;
        encode_external(runtime_, message, bytes, EncodeOptions::defaults_of(runtime_));
        Heap heap;
        return command(owner_, heap.make_binary(bytes.text()), bytes.size());
    }
    if (!message.is_tuple(2) || Tuple(message)[0] != owner_ || !handle_request(Tuple(message)[1]))
        signal(owner_, SignalKind::exit, Term::none(), "badsig"_atom);
}

bool Port::handle_request(Term request) {
    Heap heap;
    if (request == "close"_atom) {
        trace_request(owner_, request);
        tell_owner(heap, "closed"_atom);
        close(atom::normal);
        return true;
    }
    if (is_tagged_tuple(request, "connect"_atom, 2) && Tuple(request)[1].is_local_pid()) {
        trace_request(owner_, "connect"_atom, Tuple(request)[1]);
        tell_owner(heap, "connected"_atom);
        owner_ = Tuple(request)[1];
        return true;
    }
    if (!is_tagged_tuple(request, "command"_atom, 2)) return false;
    const auto size = iodata_size(Tuple(request)[1]);
    if (size) command(owner_, Tuple(request)[1], *size);
    return size.has_value();
}

void Port::command(Term caller, Term data, size_t size) {
    if (tracer) [[unlikely]] {
        Heap heap;
        trace_request(caller, "command"_atom, heap.make_binary(iodata_to_string(data).value_or("")));
    }
    bytes_out_ += size;
    table_.bytes_out.add(size);
    on_command(caller, data, size);
}

void Port::command_later(Reply reply, Term data) { waiting_.push_back({reply, OwnedTerm(data)}); }

void Port::set_busy(bool busy) { busy_ = busy; }

void Port::admit_waiting() {
    if (waiting_.empty()) return;
    auto next = waiting_.begin();
    for (; next != waiting_.end() && !(open_ && busy_); ++next) {
        const bool accepted = open_;
        if (accepted) command(next->reply.pid(), next->data.get(), iodata_size(next->data.get()).value_or(0));
        next->reply.send(accepted ? atom::true_ : atom::badarg);
    }
    waiting_.erase(waiting_.begin(), next);
}

void Port::close(Term reason) {
    if (!open_.exchange(false)) return;
    if (tracer) [[unlikely]] {
        trace("closed"_atom, {reason});
        if (const Term name = runtime_.registry().name_of(id_); !name.is_none())
            trace("unregister"_atom, {name});
    }
    runtime_.registry().remove_owner(id_);
    on_close();
    relations_.for_each_link([&](Term other) { signal(other, SignalKind::link_exit, Term::none(), reason); });
    relations_.for_each_watcher([&](const Watcher& watcher) {
        const Term item = watcher.name.is_none() ? id_ : watcher.name;
        runtime_.deliver(watcher.pid.get(), Signal::make(SignalKind::down, item, watcher.ref.get(), reason));
    });
    for (const auto& [ref, pid] : std::exchange(monitors_, {})) signal(pid, SignalKind::demonitor, ref);
}

void Port::close_unlinked(Term reason) {
    if (open_ && relations_.remove_link(owner_)) signal(owner_, SignalKind::unlink, Term::small(0));
    close(reason);
}

void Port::abandon() {
    relations_.remove_link(owner_);
    close(atom::normal);
}

void Port::finish() { table_.remove(id_); }

void Port::signal(Term to, SignalKind kind, Term ref, Term value) {
    runtime_.deliver(to, Signal::make(kind, id_, ref, value));
}

void Port::send(Term to, Term message) {
    if (tracer) [[unlikely]]
        trace("send"_atom, {message, to});
    runtime_.deliver(to, Signal::message(message, id_));
}

Term Port::monitor(Term pid) {
    const Term ref = make_ref();
    monitors_.emplace_back(ref, pid);
    signal(pid, SignalKind::monitor, ref);
    return ref;
}

void Port::demonitor(Term ref) {
    const auto found = std::ranges::find(monitors_, ref, &std::pair<Term, Term>::first);
    if (found == monitors_.end()) return;
    signal(found->second, SignalKind::demonitor, ref);
    monitors_.erase(found);
}

void Port::count_input(size_t bytes) {
    bytes_in_ += bytes;
    table_.bytes_in.add(bytes);
}

}  // namespace purlin::stdlib
