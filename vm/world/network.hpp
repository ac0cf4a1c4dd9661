#pragma once

#include <sys/uio.h>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "vm/support/clock.hpp"
#include "vm/world/or_errno.hpp"

namespace purlin::vm {

struct NetworkAddress {
    std::string ip;  // 4 or 16 bytes
    uint16_t port = 0;
};

/// A listener, or one end of a stream of bytes; destroying it closes it. A call that would have to wait fails
/// with EAGAIN instead. One thread may read while another writes.
class NetworkSocket {
public:
    virtual ~NetworkSocket() = default;

    /// What the same World's Poller knows this socket by.
    virtual int descriptor() const = 0;
    virtual OrErrno<NetworkAddress> own_address() = 0;
    virtual OrErrno<NetworkAddress> peer_address() = 0;

    virtual OrErrno<std::unique_ptr<NetworkSocket>> accept() = 0;
    /// How Network::connect has turned out: 0 or an errno.
    virtual int finish_connecting() = 0;

    /// Gives 0 at the end of the stream.
    virtual OrErrno<size_t> read(std::span<uint8_t> space) = 0;
    virtual OrErrno<size_t> write(std::span<const iovec> pieces) = 0;
    /// The one call that blocks: until a write may succeed, or for `patience` at most.
    virtual void wait_for_room(Nanoseconds patience) = 0;
    /// The peer reads the end of the stream after what has been written.
    virtual void end_output() = 0;
};

/// Connections between nodes, and to epmd. Safe to call from any thread.
class Network {
public:
    enum class Family : uint8_t { ipv4, ipv6 };

    virtual ~Network() = default;

    /// Port 0 asks for any free one.
    virtual OrErrno<std::unique_ptr<NetworkSocket>> listen(const NetworkAddress& address) = 0;
    /// Only begins to. The socket becomes writable when the outcome is known.
    virtual OrErrno<std::unique_ptr<NetworkSocket>> connect(const NetworkAddress& address) = 0;

    /// The IP address of `host`. It may block.
    virtual std::optional<std::string> look_up(const std::string& host, Family family) = 0;
    /// The IP address that a connection to `ip` would come from.
    virtual OrErrno<std::string> source_toward(const std::string& ip) = 0;
};

}  // namespace purlin::vm
