#include <array>

#include "stdlib/inet/inet_ports.hpp"
#include "stdlib/inet/socket.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// `udp_inet`. It queues nothing: a datagram that the OS cannot take is an error.
class UdpSocket final : public Socket {
public:
    UdpSocket(Runtime& runtime, const std::string& name) : Socket(runtime, name, SOCK_DGRAM) {}

private:
    Answer request(Term caller, Request kind, WireReader& wire) override {
        if (kind == Request::connect) return connect(caller, wire);
        if (kind != Request::receive_datagram) return Socket::request(caller, kind, wire);
        if (!socket || options.active != passive) return failure(EINVAL);
        if (receiver_) return failure(EALREADY);
        std::string receipt = receiver_.emplace(begin(caller, wire.read<int32_t>())).receipt();
        receive();
        if (receiver_) on_deadline(runtime().now());
        on_options();
        return receipt;
    }

    Answer connect(Term caller, WireReader& wire) {
        wire.read<int32_t>();  // a timeout, which cannot matter
        const auto peer = Address::read(wire, family);
        if (!peer || ::connect(socket.get(), &peer->generic, peer->size) != 0) return failure(errno);
        state = State::connected;
        if (runtime().has(Feature::immediate_udp_connect)) return "";
        const Pending pending = begin(caller, -1);
        Heap heap;
        complete(pending, heap, atom::ok);
        return pending.receipt();
    }

    void on_send(Sender sender, Term data, size_t /*size*/) override {
        const int error = send_datagram(iodata_to_string(data).value_or(""));
        answer_send(sender, error == 0 ? Term::none() : posix_atom(error));
    }

    int send_datagram(std::string_view command) {
        if (command.empty()) return EINVAL;
        WireReader wire(command);
        // A connected socket is given a wildcard address, whatever its own family.
        const bool has_wildcard = command.starts_with(static_cast<char>(Family::any));
        auto peer = Address::read(wire, state == State::connected && has_wildcard ? AF_INET : family);
        if (!peer) return errno;
        std::string ancillary;
        if (!encode_ancillary(WireReader(wire.bytes(wire.read<uint32_t>())), ancillary) || wire.failed())
            return EINVAL;
        iovec payload{const_cast<char*>(wire.rest().data()), wire.rest().size()};
        msghdr message{.msg_iov = &payload,
                       .msg_iovlen = 1,
                       .msg_control = ancillary.data(),
                       .msg_controllen = ancillary.size()};
        if (state != State::connected) {
            message.msg_name = &peer->generic;
            message.msg_namelen = peer->size;
        }
        if (sendmsg(socket.get(), &message, MSG_NOSIGNAL) < 0) return errno;
        sent.count(payload.iov_len);
        return 0;
    }

    bool wants_input() const { return receiver_ || options.active != passive; }

    /// False if there was nothing to read.
    bool receive() {
        constexpr size_t max_datagram = size_t{1} << 16;
        const Ref<Buffer> buffer =
            Buffer::allocate(std::max(max_datagram, static_cast<size_t>(options.buffer)));
        Address peer;
        iovec payload{buffer->data(), buffer->capacity()};
        alignas(cmsghdr) std::array<char, 128> control{};
        msghdr message{&peer.generic, peer.size, &payload, 1, control.data(), control.size(), 0};
        const ssize_t size = recvmsg(socket.get(), &message, 0);
        if (size < 0) {
            if (errno == EAGAIN || errno == EINTR) return false;
            report_error(posix_atom(errno));
            return true;
        }
        peer.size = message.msg_namelen;
        received.count(static_cast<size_t>(size));
        count_input(static_cast<size_t>(size));
        Heap heap;
        const Term ancillary = options.wants_ancillary ? decode_ancillary(heap, message) : Term::nil();
        hand_over(heap, peer, ancillary,
                  make_payload(heap, *buffer, buffer->bytes().first(static_cast<size_t>(size))));
        return true;
    }

    void hand_over(Heap& heap, const Address& peer, Term ancillary, Term data) {
        if (const auto receiver = std::exchange(receiver_, std::nullopt)) {
            const Term packet = heap.make_string(peer.encode(), data);
            complete(
                *receiver, heap,
                heap.make_tuple(atom::ok, ancillary.is_nil() ? packet : heap.make_tuple(packet, ancillary)));
            return;
        }
        const Term host = peer.host(heap);
        const Term port = Term::small(peer.port());
        if (!options.deliver_term)
            tell_owner(heap, heap.make_tuple("data"_atom, heap.make_string(peer.encode(), data)));
        else if (ancillary.is_nil())
            send(owner(), heap.make_tuple("udp"_atom, id(), host, port, data));
        else
            send(owner(), heap.make_tuple("udp"_atom, id(), host, port, ancillary, data));
        spend_activity();
    }

    void report_error(Term reason) {
        if (receiver_) return fail(receiver_, reason);
        notify("udp_error"_atom, reason);
        spend_activity();
    }

    void on_event(int /*descriptor*/, Readiness /*ready*/) override {
        if (!wants_input()) watch({});
        for (int left = std::max(options.read_packets, 1); left != 0 && socket && wants_input() && receive();)
            --left;
    }

    void on_options() override {
        if (wants_input() || is_ignored()) watch({.readable = true});
    }

    void on_deadline(Nanoseconds now) override { expire(receiver_, now); }

    void on_close() override {
        fail(receiver_, "closed"_atom);
        socket.reset();
        finish();
    }

    std::optional<Pending> receiver_;
};

}  // namespace

std::shared_ptr<Port> make_udp_port(Runtime& runtime, const std::string& command,
                                    const PortSettings& /*settings*/) {
    return std::make_shared<UdpSocket>(runtime, command);
}

}  // namespace purlin::stdlib
