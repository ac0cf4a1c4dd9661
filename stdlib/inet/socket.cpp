#include "stdlib/inet/socket.hpp"

#include <fcntl.h>

#include <array>
#include <climits>
#include <cmath>

#include "stdlib/inet/interfaces.hpp"
#include "stdlib/os/network_namespace.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/external/external_format.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr uint32_t first_operation = 0x03f1a300;

Descriptor make_socket(int family, int type, int protocol, const std::string& network_namespace) {
    Descriptor socket;
    in_network_namespace(network_namespace, [&] {
        socket = Descriptor(::socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
    });
    return socket;
}

/// A copy, since whoever lent the descriptor goes on owning it.
Descriptor adopt_socket(int lent) {
    Address address;
    if (getsockname(lent, &address.generic, &address.size) != 0) return {};
    if (fcntl(lent, F_SETFL, fcntl(lent, F_GETFL) | O_NONBLOCK) != 0) return {};
    return Descriptor(fcntl(lent, F_DUPFD_CLOEXEC, 3));
}

constexpr size_t tag_length_bytes = 2;

struct TaggedData {
    std::span<const uint8_t> tag;
    Term data;
};

/// The tag that `bytes` start with, after its length; nothing if they are too few.
std::optional<std::span<const uint8_t>> leading_tag(std::span<const uint8_t> bytes) {
    if (bytes.size() < tag_length_bytes) return std::nullopt;
    const size_t size = size_t{bytes[0]} << 8 | bytes[1];
    if (size > bytes.size() - tag_length_bytes) return std::nullopt;
    return bytes.subspan(tag_length_bytes, size);
}

std::optional<TaggedData> split_tag(Heap& heap, Term command) {
    // prim_inet puts the tag in a binary of its own, so the data need not be touched.
    if (command.is_cons() && command.head().is_binary()) {
        const auto first = Binary(heap, command.head()).bytes();
        if (const auto tag = leading_tag(first); tag && tag_length_bytes + tag->size() == first.size())
            return TaggedData{*tag, command.tail()};
    }
    const auto whole = Binary(heap, heap.make_binary(iodata_to_string(command).value_or(""))).bytes();
    const auto tag = leading_tag(whole);
    if (!tag) return std::nullopt;
    return TaggedData{*tag, heap.make_binary(whole.subspan(tag_length_bytes + tag->size()))};
}

}  // namespace

void Socket::Traffic::count(size_t size) {
    bytes += size;
    largest = std::max<uint64_t>(largest, size);
    const auto number = static_cast<double>(++packets);
    deviation +=
        (std::abs(static_cast<double>(size) - static_cast<double>(bytes) / number) - deviation) / number;
}

Socket::Socket(Runtime& runtime, const std::string& name, int type) : Port(runtime, name), type_(type) {
    if (runtime.has(Feature::jumbo_socket_buffer)) options.buffer = options.default_buffer = 9216;
}

Socket::Answer Socket::failure(int error) { return std::unexpected(posix_atom(error)); }

Term Socket::control(Process& caller, uint32_t operation, std::string_view data) {
    if (operation - first_operation > UINT8_MAX) return Term::none();
    WireReader wire(data);
    const Answer answer = request(caller.pid(), static_cast<Request>(operation - first_operation), wire);
    Heap& heap = caller.heap();
    return heap.make_cons(Term::small(answer.has_value()),
                          heap.make_string(answer ? *answer : atom_text(answer.error())));
}

Socket::Answer Socket::request(Term caller, Request kind, WireReader& wire) {
    switch (kind) {
        case Request::open:
        case Request::adopt: return open(wire, kind == Request::adopt);
        case Request::bind: return bind(wire);
        case Request::set_options: return set_options(wire);
        case Request::get_options: return options.get(wire, socket.get(), family, type_ == SOCK_STREAM);
        case Request::name:
        case Request::local_addresses: return address(false);
        case Request::peer:
        case Request::peer_addresses: return address(true);
        case Request::set_name: return pretend_address(wire, pretended_name_);
        case Request::set_peer: return pretend_address(wire, pretended_peer_);
        case Request::get_statistics: return statistics(wire);
        case Request::get_descriptor: return socket ? big_endian(4, socket.get()) : failure(EINVAL);
        case Request::get_type:
            return big_endian(4, std::to_underlying(erlang_family(family))) +
                   big_endian(4, type_ == SOCK_STREAM ? 1 : 2);
        case Request::get_status: return big_endian(4, std::to_underlying(state) | (is_busy() ? 0x80 : 0));
        case Request::subscribe:
            if (queue_size() != 0) subscribe(caller);
            return std::string(wire.bytes(1)) + big_endian(4, queue_size());
        case Request::ignore_descriptor:
            ignored_ = wire.read<uint8_t>() != 0;
            on_options();
            return "";
        case Request::get_host_name: {
            std::array<char, HOST_NAME_MAX + 1> name{};
            return gethostname(name.data(), name.size()) == 0 ? name.data() : failure(errno);
        }
        case Request::list_interfaces: return list_interfaces().value_or("");
        case Request::get_interface: return describe_interface(wire, socket.get());
        case Request::get_interface_addresses: {
            const auto addresses = list_interface_addresses();
            return addresses ? *addresses : failure(errno);
        }
        default: return failure(ENOTSUP);
    }
}

Socket::Answer Socket::open(WireReader& wire, bool adopts) {
    family = os_family(static_cast<Family>(wire.read<uint8_t>()));
    const bool is_stream = wire.read<uint8_t>() == 1;
    if (socket || family == AF_UNSPEC || is_stream != (type_ == SOCK_STREAM)) return failure(EINVAL);
    // Every other protocol is the default for its type of socket.
    constexpr uint8_t multipath_tcp = 4;
    const bool is_multipath =
        !adopts && runtime().has(Feature::protocol_in_socket_open) && wire.read<uint8_t>() == multipath_tcp;
    const int protocol = is_multipath ? IPPROTO_MPTCP : 0;
    Descriptor made = adopts ? adopt_socket(wire.read<int32_t>())
                             : make_socket(family, type_, protocol, options.network_namespace);
    if (!made) return failure(errno);
    socket.reset(std::move(made));
    Address peer;
    state =
        adopts && getpeername(socket.get(), &peer.generic, &peer.size) == 0 ? State::connected : State::open;
    return "";
}

Socket::Answer Socket::bind(WireReader& wire) {
    if (state != State::open) return failure(EINVAL);
    auto local = Address::read(wire, family);
    if (!local || ::bind(socket.get(), &local->generic, local->size) != 0) return failure(errno);
    getsockname(socket.get(), &local->generic, &local->size);
    return big_endian(2, local->port());
}

Socket::Answer Socket::set_options(WireReader& wire) {
    const bool accepted = options.set(wire, socket.get(), family);
    end_spent_activity();
    on_options();
    return accepted ? "" : failure(EINVAL);
}

Socket::Answer Socket::address(bool of_peer) const {
    if (of_peer && state != State::connected) return failure(ENOTCONN);
    if (const std::string& pretended = of_peer ? pretended_peer_ : pretended_name_; !pretended.empty())
        return pretended;
    Address end;
    if ((of_peer ? getpeername : getsockname)(socket.get(), &end.generic, &end.size) != 0)
        return failure(errno);
    return end.encode();
}

Socket::Answer Socket::pretend_address(WireReader& wire, std::string& pretended) const {
    pretended.clear();
    if (wire.at_end()) return "";
    const auto address = Address::read(wire, family);
    if (!address) return failure(errno);
    pretended = address->encode();
    return "";
}

Socket::Answer Socket::statistics(WireReader& wire) const {
    const auto mean = [](const Traffic& traffic) {
        return traffic.bytes / std::max<uint64_t>(traffic.packets, 1);
    };
    // In the order of prim_inet's numbers, which start at 1. The last two are twice as wide.
    const uint64_t values[] = {
        received.packets, received.largest, mean(received), static_cast<uint64_t>(received.deviation),
        sent.packets,     sent.largest,     mean(sent),     queue_size(),
        received.bytes,   sent.bytes};
    std::string answer;
    while (!wire.at_end()) {
        const size_t code = wire.read<uint8_t>();
        if (code == 0 || code > std::size(values)) return failure(EINVAL);
        answer += big_endian(1, code) + big_endian(code + 2 > std::size(values) ? 8 : 4, values[code - 1]);
    }
    return answer;
}

Socket::Pending Socket::begin(Term caller, int32_t timeout_ms) {
    // The timeout is unsigned, with all ones for none.
    const Nanoseconds deadline =
        timeout_ms == -1 ? never : runtime().now() + static_cast<uint32_t>(timeout_ms) * millisecond;
    return {caller, next_number_++, deadline};
}

void Socket::complete(const Pending& pending, Heap& heap, Term result) {
    if (!pending.monitor.is_none()) demonitor(pending.monitor);
    send(pending.caller, heap.make_tuple("inet_async"_atom, id(), Term::small(pending.number), result));
}

void Socket::fail(const Pending& pending, Term reason) {
    Heap heap;
    complete(pending, heap, heap.make_tuple(atom::error, reason));
}

void Socket::fail(std::optional<Pending>& pending, Term reason) {
    if (const auto taken = std::exchange(pending, std::nullopt)) fail(*taken, reason);
}

void Socket::expire(std::optional<Pending>& pending, Nanoseconds now) {
    if (!pending || pending->deadline == never) return;
    if (pending->deadline <= now)
        fail(pending, "timeout"_atom);
    else
        wake_at(pending->deadline);
}

// Most timeouts are not reached, so timers are never cancelled, and only the earliest deadline gets one.
void Socket::wake_at(Nanoseconds deadline) {
    if (deadline >= wakes_at_) return;
    wakes_at_ = deadline;
    runtime().timers().call_at(deadline, guarded([this, deadline] {
                                   if (deadline != wakes_at_) return;
                                   wakes_at_ = never;
                                   on_deadline(runtime().now());
                               }));
}

void Socket::on_command(Term caller, Term data, size_t size) {
    if (!runtime().has(Feature::tagged_socket_sends)) return on_send({caller}, data, size);
    Heap heap;
    const auto command = split_tag(heap, data);
    if (!command) return close(posix_atom(EINVAL));
    // A send whose tag is empty, or is not a term, gets no answer.
    const auto tag = decode_external(runtime(), heap, command->tag);
    on_send(tag ? Sender{caller, tag->term} : Sender{Term::none()}, command->data,
            size - tag_length_bytes - command->tag.size());
}

void Socket::answer_send(Sender sender, Term reason) {
    if (sender.pid.is_none()) return;
    Heap heap;
    const Term status = reason.is_none() ? atom::ok : heap.make_tuple(atom::error, reason);
    send(sender.pid, sender.tag.is_none() ? heap.make_tuple("inet_reply"_atom, id(), status)
                                          : heap.make_tuple("inet_reply"_atom, id(), status, sender.tag));
}

void Socket::notify(Term tag, Term detail) {
    Heap heap;
    send(owner(), detail.is_none() ? heap.make_tuple(tag, id()) : heap.make_tuple(tag, id(), detail));
}

void Socket::spend_activity() {
    if (options.active == active_once) options.active = passive;
    if (options.active == active_counted) --options.active_count;
    end_spent_activity();
}

void Socket::end_spent_activity() {
    if (options.active != active_counted || options.active_count > 0) return;
    options.active = passive;
    notify(type_ == SOCK_STREAM ? "tcp_passive"_atom : "udp_passive"_atom);
}

Term Socket::make_payload(Heap& heap, Buffer& source, std::span<const uint8_t> bytes) const {
    const std::string_view text(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    const size_t header = static_cast<uint32_t>(options.header);
    if (!options.binary || header > bytes.size()) return heap.make_string(text);
    const auto body = bytes.subspan(header);
    const bool fills_source = body.size() > std::max(source.capacity() / 2, HeapBinary::max_bytes);
    const Term binary =
        fills_source
            ? heap.make_binary(Ref(source), static_cast<size_t>(body.data() - source.data()), body.size())
            : heap.make_binary(body);
    return heap.make_string(text.substr(0, header), binary);
}

}  // namespace purlin::stdlib
