#pragma once

#include <expected>

#include "stdlib/inet/address.hpp"
#include "stdlib/inet/socket_options.hpp"
#include "stdlib/ports/port.hpp"

namespace purlin::stdlib {

/// What prim_inet asks of a socket through port_control/3.
enum class Request : uint8_t {
    open = 1,
    connect = 3,
    peer = 4,
    name = 5,
    bind = 6,
    set_options = 7,
    get_options = 8,
    get_statistics = 11,
    get_host_name = 12,
    adopt = 13,
    get_descriptor = 14,
    get_type = 15,
    get_status = 16,
    set_name = 19,
    set_peer = 20,
    list_interfaces = 21,
    get_interface = 22,
    subscribe = 24,
    get_interface_addresses = 25,
    accept = 26,
    listen = 27,
    ignore_descriptor = 28,
    local_addresses = 29,
    peer_addresses = 30,
    receive = 42,
    unreceive = 43,
    shutdown = 44,
    send_file = 45,
    receive_datagram = 60,
};

/// The part of the `tcp_inet` and `udp_inet` drivers that does not depend on the protocol.
class Socket : public Port {
public:
    Socket(vm::Runtime& runtime, const std::string& name, int type);

    vm::Term control(vm::Process& caller, uint32_t operation, std::string_view data) final;

protected:
    /// The bytes of a reply, or the reason as an atom.
    using Answer = std::expected<std::string, vm::Term>;
    /// Valued as the status flags of prim_inet.
    enum class State : uint8_t {
        closed = 0,
        open = 0x01,
        connected = 0x05,
        listening = 0x09,
        connecting = 0x11
    };

    /// A request whose result goes later to its caller, as {inet_async, Socket, Number, Result}.
    struct Pending {
        vm::Term caller;
        uint16_t number;
        vm::Nanoseconds deadline;
        vm::Term monitor = vm::Term::none();

        std::string receipt() const { return big_endian(2, number); }
    };

    /// Who waits for the result of a send.
    struct Sender {
        /// None if nobody does.
        vm::Term pid;
        /// What the answer repeats, in the releases whose sends have a tag; else none.
        vm::Term tag = vm::Term::none();
    };

    struct Traffic {
        uint64_t packets = 0;
        uint64_t bytes = 0;
        uint64_t largest = 0;
        double deviation = 0;  // the mean distance of a packet's size from the mean

        void count(size_t size);
    };

    static Answer failure(int error);

    /// A derived class passes on the requests that it does not know.
    virtual Answer request(vm::Term caller, Request kind, WireReader& wire);
    /// `data` is iodata of `size` bytes, without the tag.
    virtual void on_send(Sender sender, vm::Term data, size_t size) = 0;
    /// Options have changed, or the descriptor is no longer ignored.
    virtual void on_options() = 0;
    /// Some deadline that was given to `wake_at` may have passed. Those that have not must be given again.
    virtual void on_deadline(vm::Nanoseconds now) = 0;
    /// `pid` wants to hear when the output queue is empty.
    virtual void subscribe(vm::Term /*pid*/) {}

    Pending begin(vm::Term caller, int32_t timeout_ms);
    void complete(const Pending& pending, vm::Heap& heap, vm::Term result);
    void fail(const Pending& pending, vm::Term reason);
    /// Fails and clears `pending`, if there is one.
    void fail(std::optional<Pending>& pending, vm::Term reason);
    /// Fails `pending` with `timeout` if its time is up.
    void expire(std::optional<Pending>& pending, vm::Nanoseconds now);
    void wake_at(vm::Nanoseconds deadline);
    /// Answers a send: `ok`, or else {error, reason}.
    void answer_send(Sender sender, vm::Term reason = vm::Term::none());
    /// Sends the owner {tag, Socket} or {tag, Socket, detail}.
    void notify(vm::Term tag, vm::Term detail = vm::Term::none());
    /// Counts a message against {active, once} or {active, N}.
    void spend_activity();
    /// Received bytes as the `mode` and `header` options want them. `source` may be shared instead of copied.
    vm::Term make_payload(vm::Heap& heap, vm::Buffer& source, std::span<const uint8_t> bytes) const;
    void watch(vm::Readiness interest) { socket.watch(ignored_ ? vm::Readiness{} : interest); }
    bool is_ignored() const { return ignored_; }

    Polled socket{*this};
    int family = AF_UNSPEC;
    State state = State::closed;
    SocketOptions options;
    Traffic received;
    Traffic sent;

private:
    void on_command(vm::Term caller, vm::Term data, size_t size) final;
    Answer open(WireReader& wire, bool adopts);
    Answer bind(WireReader& wire);
    Answer set_options(WireReader& wire);
    Answer address(bool of_peer) const;
    Answer pretend_address(WireReader& wire, std::string& pretended) const;
    Answer statistics(WireReader& wire) const;
    void end_spent_activity();

    int type_;
    bool ignored_ = false;
    uint16_t next_number_ = 0;
    vm::Nanoseconds wakes_at_ = vm::never;
    // What a proxy has the socket claim for its ends.
    std::string pretended_name_;
    std::string pretended_peer_;
};

}  // namespace purlin::stdlib
