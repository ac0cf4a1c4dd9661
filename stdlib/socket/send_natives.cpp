// send, sendto, sendmsg, sendv, sendmmsg and sendfile.

#include <sys/sendfile.h>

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

/// One message, as the OS takes it.
struct Outgoing {
    void add(Binary binary) {
        const auto bytes = binary.bytes();
        vectors.push_back({const_cast<uint8_t*>(bytes.data()), bytes.size()});
        size += bytes.size();
    }
    /// Takes as many of a list of binaries as one call can, which for a datagram must be all.
    bool add_all(Heap& heap, const Endpoint& socket, Term list) {
        for (; list.is_cons() && vectors.size() != IOV_MAX; list = list.tail()) {
            if (!list.head().is_binary()) return false;
            add(Binary(heap, list.head()));
        }
        has_more = !list.is_nil();
        return !has_more || (list.is_cons() && socket.kind.type == SOCK_STREAM);
    }
    /// Takes the address and control messages of a socket:msg(). Gives the key of what is wrong, or none.
    Term add_envelope(Process& self, const Endpoint& socket, Term message) {
        if (const Term map = field(message, "addr"_atom); !map.is_none()) {
            address = SocketAddress::of(self.heap(), map);
            if (!address) return "addr"_atom;
        }
        const Term list = field(message, "ctrl"_atom);
        const bool is_valid = list.is_none() || (encode_control_messages(self, list, control) &&
                                                 control.size() <= socket.settings.write_control_size);
        return is_valid ? Term::none() : "ctrl"_atom;
    }
    msghdr header() {
        return {address ? address->get() : nullptr,
                address ? address->size : 0,
                vectors.data(),
                vectors.size(),
                control.data(),
                control.size(),
                0};
    }

    std::vector<iovec> vectors;
    size_t size = 0;
    bool has_more = false;
    std::optional<SocketAddress> address;
    std::string control;
};

Term wait_or_fail(Process& self, Traffic& traffic, Turn& turn, int error) {
    if (would_block(error)) {
        ++traffic.waits;
        return turn.wait();
    }
    ++traffic.fails;
    // That one is about the arguments, and says nothing of the socket.
    return error == EINVAL ? posix_error(self.heap(), error) : turn.fail(posix_atom(error));
}

Result transmit(Process& self, Endpoint& socket, Turn& turn, Outgoing& outgoing, size_t flags) {
    if (const auto refusal = turn.refusal()) return *refusal;
    ++socket.writes.tries;
    const msghdr header = outgoing.header();
    const ssize_t result = sendmsg(socket.descriptor(), &header, static_cast<int>(flags) | MSG_NOSIGNAL);
    if (result < 0) return wait_or_fail(self, socket.writes, turn, errno);

    const auto written = static_cast<size_t>(result);
    charge_for_call(self, written);
    const bool is_short = written < outgoing.size;
    const bool goes_on = socket.kind.type == SOCK_STREAM && (is_short || outgoing.has_more);
    socket.writes.add(written, !goes_on);
    if (!goes_on) return is_short ? make_ok(self.heap(), Term::small(written)) : atom::ok;
    if (is_short)
        return self.heap().make_tuple(wait_or_fail(self, socket.writes, turn, EAGAIN), Term::small(written));
    turn.keep();
    return self.heap().make_tuple("iov"_atom, Term::small(written));
}

Result send_bytes(Process& self, Endpoint& socket, Binary bytes, size_t flags, Term handle) {
    Turn turn(self, socket, Role::writer, handle);
    Outgoing outgoing;
    outgoing.add(bytes);
    return transmit(self, socket, turn, outgoing, flags);
}

Result send_to(Process& self, Endpoint& socket, Binary bytes, Term to, size_t flags, Term handle) {
    Turn turn(self, socket, Role::writer, handle);
    Outgoing outgoing{.address = SocketAddress::of(self.heap(), to)};
    if (!outgoing.address) return invalid(self.heap(), "sockaddr"_atom);
    outgoing.add(bytes);
    return transmit(self, socket, turn, outgoing, flags);
}

Result send_message(Process& self, Endpoint& socket, Map message, size_t flags, Term handle, Term binaries) {
    Turn turn(self, socket, Role::writer, handle);
    Outgoing outgoing;
    if (const Term wrong = outgoing.add_envelope(self, socket, message); !wrong.is_none())
        return invalid(self.heap(), wrong);
    if (!outgoing.add_all(self.heap(), socket, binaries)) return invalid(self.heap(), "iov"_atom);
    return transmit(self, socket, turn, outgoing, flags);
}

Result send_vector(Process& self, Endpoint& socket, Term binaries, Term handle) {
    Turn turn(self, socket, Role::writer, handle);
    Outgoing outgoing;
    if (!outgoing.add_all(self.heap(), socket, binaries))
        return make_error(self.heap(), invalid(self.heap(), "iov"_atom));
    return transmit(self, socket, turn, outgoing, 0);
}

/// Gives `ok`, or {ok, [{Index, Written}]} for the messages that were not sent in full.
Result send_messages(Process& self, Endpoint& socket, List messages, size_t flags, Term handle) {
    Heap& heap = self.heap();
    Turn turn(self, socket, Role::writer, handle);
    std::vector<Outgoing> batch;
    for (const Term message : messages) {
        Outgoing& outgoing = batch.emplace_back();
        if (!outgoing.add_envelope(self, socket, message).is_none() ||
            !outgoing.add_all(heap, socket, field(message, "iov"_atom)) || outgoing.has_more)
            return badarg();
    }
    if (batch.empty()) return atom::ok;
    // Only this form of `select` is understood by every caller in `socket`.
    const auto as_batch = [&](Result answer) -> Result {
        return answer.value == "select"_atom ? heap.make_tuple("select_write"_atom, Term::small(0)) : answer;
    };
    if (const auto refusal = turn.refusal()) return as_batch(*refusal);
    std::vector<mmsghdr> headers(batch.size());
    for (size_t i = 0; i != batch.size(); ++i) headers[i].msg_hdr = batch[i].header();
    ++socket.writes.tries;
    const int count = sendmmsg(socket.descriptor(), headers.data(), static_cast<unsigned>(headers.size()),
                               static_cast<int>(flags) | MSG_NOSIGNAL);
    if (count < 0) return as_batch(wait_or_fail(self, socket.writes, turn, errno));
    Term unsent = Term::nil();
    for (size_t i = batch.size(); i-- != 0;) {
        const size_t written = headers[i].msg_len;
        const bool was_tried = std::cmp_less(i, count);
        if (was_tried) socket.writes.add(written, true);
        if (!was_tried || written < batch[i].size)
            unsent = heap.make_cons(heap.make_tuple(Term::small(i), Term::small(written)), unsent);
        charge_for_call(self, written);
    }
    return unsent.is_nil() ? atom::ok : make_ok(heap, unsent);
}

/// A `count` of 0 is the rest of the file. After a while it waits although it need not, so that other work
/// gets its turn.
Term transfer(Process& self, Endpoint& socket, Turn& turn, std::shared_ptr<Descriptor> file, off_t offset,
              size_t count) {
    constexpr size_t max_at_once = size_t{1} << 20;
    ++socket.file_writes.tries;
    size_t sent = 0;
    while (count == 0 || sent < count) {
        ssize_t result = -1;
        errno = EAGAIN;
        if (sent < max_at_once) {
            ++socket.sendfile_calls;
            result = sendfile(socket.descriptor(), file->get(), &offset,
                              count == 0 ? max_at_once : std::min(count - sent, max_at_once));
        }
        if (result == 0) break;
        if (result < 0) {
            const Term answer = wait_or_fail(self, socket.file_writes, turn, errno);
            if (!turn.is_resumed() || answer != "select"_atom) return answer;
            socket.file = std::move(file);
            return self.heap().make_tuple(answer, Term::small(sent));
        }
        const auto size = static_cast<size_t>(result);
        charge_for_call(self, size);
        sent += size;
        socket.file_writes.add(size, false);
        socket.largest_sendfile_call = std::max(socket.largest_sendfile_call, size);
    }
    socket.file_writes.add(0, true);
    return make_ok(self.heap(), Term::small(sent));
}

Result send_file(Process& self, Endpoint& socket, Term handle, int64_t offset, size_t count, Reference file) {
    Turn turn(self, socket, Role::writer, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    auto descriptor = descriptor_of_file(file);
    if (!descriptor) return make_error(self.heap(), invalid(self.heap(), "efile"_atom));
    return transfer(self, socket, turn, std::move(descriptor), offset, count);
}

Result send_rest_of_file(Process& self, Endpoint& socket, Reference handle, int64_t offset, size_t count) {
    Turn turn(self, socket, Role::writer, handle);
    if (!turn.is_resumed() || !socket.file) return raise_invalid_state(self);
    return transfer(self, socket, turn, socket.file, offset, count);
}

}  // namespace

void register_send_natives(NativeTable& table) {
    table.add<while_open<send_bytes>>("prim_socket", "nif_send");
    table.add<while_open<send_to>>("prim_socket", "nif_sendto");
    table.add<while_open<send_message>>("prim_socket", "nif_sendmsg");
    table.add<while_open<send_vector>>("prim_socket", "nif_sendv").since(27);
    table.add<while_open<send_messages>>("prim_socket", "nif_sendmmsg").since(29);
    table.add<while_open<send_file>>("prim_socket", "nif_sendfile");
    table.add<while_open<send_rest_of_file>>("prim_socket", "nif_sendfile");
}

}  // namespace purlin::stdlib::sockets
