#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include "vm/world/network.hpp"

namespace purlin::distribution {

/// The outcome of a step that never blocks.
struct Transfer {
    enum class Status : uint8_t { done, wait_to_read, wait_to_write, closed, failed };

    Status status = Status::done;
    size_t count = 0;
    /// Of a failure: an errno, or else a TLS library's words, which last for ever.
    int error = 0;
    const char* explanation = nullptr;
};

/// A non-blocking socket. One thread may read while another writes.
class Stream {
public:
    explicit Stream(std::unique_ptr<vm::NetworkSocket> socket) : socket_(std::move(socket)) {}
    virtual ~Stream() = default;

    int descriptor() const { return socket_->descriptor(); }
    vm::NetworkSocket& socket() const { return *socket_; }
    std::unique_ptr<vm::NetworkSocket> release() { return std::move(socket_); }

    /// Finishes whatever must come before the first byte.
    virtual Transfer establish();
    /// Fills less than `space` only if no more has arrived.
    virtual Transfer read(std::span<uint8_t> space);
    /// After a wait, the same bytes must be offered again.
    virtual Transfer write(std::span<const iovec> pieces);
    /// Whether there is more to read although the descriptor may not say so.
    virtual bool has_buffered_input() { return false; }

private:
    std::unique_ptr<vm::NetworkSocket> socket_;
};

/// A node's certificate, key and authority.
class TlsContext {
public:
    virtual ~TlsContext() = default;
    /// The end that dials gives the peer's host, and the one that listens an empty string.
    virtual std::unique_ptr<Stream> wrap(std::unique_ptr<vm::NetworkSocket> socket,
                                         const std::string& host) = 0;
};

}  // namespace purlin::distribution
