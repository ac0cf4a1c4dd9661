// recv, recvfrom, recvmsg and recvmmsg.

#include <algorithm>
#include <climits>

#include "stdlib/files/file_support.hpp"
#include "stdlib/socket/control_messages.hpp"
#include "stdlib/socket/socket_address.hpp"
#include "stdlib/socket/socket_natives.hpp"
#include "stdlib/socket/turn.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

/// No socket holds more, so a longer read would only reserve memory in vain.
constexpr size_t max_read = size_t{64} << 20;
constexpr size_t max_control = size_t{1} << 20;

size_t room(size_t asked, size_t otherwise, size_t most) {
    return std::min(asked != 0 ? asked : otherwise, most);
}

/// Room for one message.
struct Incoming {
    Incoming(size_t size, size_t control_size)
        : buffer(Buffer::allocate(size)), control(control_size, '\0') {}

    msghdr header() {
        vector = {buffer->data(), buffer->capacity()};
        return {source.get(), source.size, &vector, 1, control.data(), control.size(), 0};
    }
    /// With the flag `trunc`, the OS gives the size that the message had.
    size_t stored(size_t size) const { return std::min(size, buffer->capacity()); }
    Term bytes(Heap& heap, size_t size) const { return binary_of_start(heap, buffer, stored(size)); }

    Term sender_and_bytes(Process& self, const msghdr& filled, size_t size) {
        source.size = filled.msg_namelen;
        return self.heap().make_tuple(source.to_term(self.heap()), bytes(self.heap(), size));
    }
    Term message(Process& self, const msghdr& filled, size_t size) {
        Heap& heap = self.heap();
        const Map map = Map::of(
            heap,
            {{"iov"_atom, heap.make_list({bytes(heap, size)})},
             {"ctrl"_atom, decode_control_messages(self, {control.data(), filled.msg_controllen})},
             {"flags"_atom, flag_list(heap, message_flag_names(), static_cast<unsigned>(filled.msg_flags))}});
        source.size = filled.msg_namelen;
        return source.size == 0 ? map : map.put(heap, "addr"_atom, source.to_term(heap));
    }

    Ref<Buffer> buffer;
    std::string control;
    SocketAddress source;
    iovec vector{};
};

/// The answer to a system call that brought no message, or none if it did. `result` is its own.
Term without_message(Endpoint& socket, Turn& turn, ssize_t result) {
    const int error = errno;
    ++socket.reads.tries;
    if (result > 0 || (result == 0 && socket.kind.type != SOCK_STREAM)) return Term::none();
    socket.full_reads = 0;
    if (result < 0 && would_block(error)) return turn.wait();
    ++socket.reads.fails;
    return turn.fail(result == 0 ? "closed"_atom : posix_atom(error));
}

Term deliver(Process& self, Endpoint& socket, Turn& turn, Term value) {
    if (!socket.selects_after_reading || !turn.can_wait()) return make_ok(self.heap(), value);
    turn.wait();
    return self.heap().make_tuple("select_read"_atom, value);
}

/// Takes up to `size` of the bytes that an earlier `recv` left with the socket.
Term take_partial_input(Heap& heap, Endpoint& socket, size_t size = SIZE_MAX) {
    const Term bytes = heap.make_binary(std::string_view(socket.partial_input).substr(0, size));
    socket.partial_input.erase(0, size);
    socket.partial_input.shrink_to_fit();
    return bytes;
}

/// A stream has given some of the bytes that were asked for.
Term await_rest(Process& self, Endpoint& socket, Turn& turn, const Incoming& incoming, size_t size) {
    Heap& heap = self.heap();
    const Runtime& runtime = self.runtime();
    if (!turn.can_wait()) {
        const Term tag = runtime.has(Feature::socket_read_timeouts) ? "timeout"_atom : atom::ok;
        return heap.make_tuple(tag, incoming.bytes(heap, size));
    }
    ++socket.reads.waits;
    const Term select = turn.wait();
    if (!runtime.has(Feature::socket_keeps_partial_reads) ||
        runtime.has(Feature::socket_returns_partial_reads))
        return heap.make_tuple(select, incoming.bytes(heap, size));
    socket.partial_input.append(reinterpret_cast<const char*>(incoming.buffer->data()), size);
    return select;
}

Term receive_after_partial_input(Process& self, Endpoint& socket, Turn& turn, size_t length, int flags) {
    Heap& heap = self.heap();
    std::string& held = socket.partial_input;
    if (length > held.size()) {
        const Ref<Buffer> buffer = Buffer::allocate(std::min(length - held.size(), max_read));
        const ssize_t result = recv(socket.descriptor(), buffer->data(), buffer->capacity(), flags);
        const Term answer = without_message(socket, turn, result);
        if (is_tagged_tuple(answer, atom::error, 2))
            return make_error(heap, heap.make_tuple(Tuple(answer)[1], take_partial_input(heap, socket)));
        const size_t size = answer.is_none() ? static_cast<size_t>(result) : 0;
        held.append(reinterpret_cast<const char*>(buffer->data()), size);
        socket.reads.add(size, held.size() == length);
    }
    if (length <= held.size())
        return make_ok(heap, take_partial_input(heap, socket, length == 0 ? SIZE_MAX : length));
    return turn.can_wait() ? turn.wait() : heap.make_tuple("timeout"_atom, take_partial_input(heap, socket));
}

Result receive(Process& self, Endpoint& socket, size_t length, size_t flags, Term handle) {
    Turn turn(self, socket, Role::reader, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    if (!socket.partial_input.empty())
        return receive_after_partial_input(self, socket, turn, length, static_cast<int>(flags));
    const Incoming incoming(room(length, socket.settings.read_size, max_read), 0);
    const size_t capacity = incoming.buffer->capacity();
    const ssize_t result =
        recv(socket.descriptor(), incoming.buffer->data(), capacity, static_cast<int>(flags));
    if (const Term answer = without_message(socket, turn, result); !answer.is_none()) return answer;

    const size_t size = incoming.stored(static_cast<size_t>(result));
    charge_for_call(self, size);
    const bool is_stream = socket.kind.type == SOCK_STREAM;
    const bool is_short = is_stream && size < length;
    const bool has_more =
        is_stream && length == 0 && size == capacity && ++socket.full_reads < socket.settings.read_count;
    socket.reads.add(size, !has_more && !(is_short && turn.can_wait()));
    if (has_more) return self.heap().make_tuple("more"_atom, incoming.bytes(self.heap(), size));
    socket.full_reads = 0;
    if (is_short) return await_rest(self, socket, turn, incoming, size);
    return deliver(self, socket, turn, incoming.bytes(self.heap(), size));
}

using Describe = Term (Incoming::*)(Process&, const msghdr&, size_t);

Result receive_one(Process& self, Endpoint& socket, Incoming incoming, size_t flags, Term handle,
                   Describe describe) {
    Turn turn(self, socket, Role::reader, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    msghdr header = incoming.header();
    const ssize_t result = recvmsg(socket.descriptor(), &header, static_cast<int>(flags));
    if (const Term answer = without_message(socket, turn, result); !answer.is_none()) return answer;
    const size_t size = incoming.stored(static_cast<size_t>(result));
    charge_for_call(self, size);
    socket.reads.add(size, true);
    return deliver(self, socket, turn, (incoming.*describe)(self, header, size));
}

Incoming room_for_message(const Endpoint& socket, size_t size, size_t control_size) {
    return {room(size, socket.settings.read_size, max_read),
            room(control_size, socket.settings.read_control_size, max_control)};
}

Result receive_from(Process& self, Endpoint& socket, size_t size, size_t flags, Term handle) {
    return receive_one(self, socket, {room(size, socket.settings.read_size, max_read), 0}, flags, handle,
                       &Incoming::sender_and_bytes);
}

Result receive_message(Process& self, Endpoint& socket, size_t size, size_t control_size, size_t flags,
                       Term handle) {
    return receive_one(self, socket, room_for_message(socket, size, control_size), flags, handle,
                       &Incoming::message);
}

Result receive_messages(Process& self, Endpoint& socket, size_t most, size_t size, size_t control_size,
                        size_t flags, Term handle) {
    Turn turn(self, socket, Role::reader, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    std::vector<Incoming> rooms;
    for (size_t reserved = 0;
         rooms.size() < std::clamp<size_t>(most, 1, IOV_MAX) && reserved < 2 * max_read;) {
        rooms.push_back(room_for_message(socket, size, control_size));
        reserved += rooms.back().buffer->capacity() + rooms.back().control.size();
    }
    std::vector<mmsghdr> headers(rooms.size());
    for (size_t i = 0; i != rooms.size(); ++i) headers[i].msg_hdr = rooms[i].header();
    const int count = recvmmsg(socket.descriptor(), headers.data(), static_cast<unsigned>(headers.size()),
                               static_cast<int>(flags), nullptr);
    const ssize_t first_result = count < 0 ? ssize_t{-1} : ssize_t{headers[0].msg_len};
    if (const Term answer = without_message(socket, turn, first_result); !answer.is_none()) return answer;
    ListBuilder messages(self.heap());
    for (size_t i = 0; std::cmp_less(i, count); ++i) {
        const size_t stored = rooms[i].stored(headers[i].msg_len);
        if (stored == 0 && socket.kind.type == SOCK_STREAM) break;  // the end, which the next call reports
        charge_for_call(self, stored);
        socket.reads.add(stored, true);
        messages.push_back(rooms[i].message(self, headers[i].msg_hdr, stored));
    }
    return deliver(self, socket, turn, messages.finish());
}

}  // namespace

void register_receive_natives(NativeTable& table) {
    table.add<while_open<receive>>("prim_socket", "nif_recv");
    table.add<while_open<receive_from>>("prim_socket", "nif_recvfrom");
    table.add<while_open<receive_message>>("prim_socket", "nif_recvmsg");
    table.add<while_open<receive_messages>>("prim_socket", "nif_recvmmsg").since(29);
}

}  // namespace purlin::stdlib::sockets
