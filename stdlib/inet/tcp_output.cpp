#include <fcntl.h>
#include <sys/sendfile.h>

#include "stdlib/inet/tcp_socket.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

size_t header_bytes(PacketType type) {
    if (type == PacketType::four) return 4;
    return type == PacketType::one || type == PacketType::two ? std::to_underlying(type) : 0;
}

}  // namespace

void TcpSocket::on_send(Sender sender, Term data, size_t size) {
    if (state != State::connected) {
        const Term reason = std::exchange(untold_to_sender_, Term::none());
        return answer_send(sender, reason.is_none() ? posix_atom(ENOTCONN) : reason);
    }
    const size_t header = header_bytes(static_cast<PacketType>(options.packet));
    if (header != 0 && size >> (8 * header) != 0) return answer_send(sender, posix_atom(EMSGSIZE));
    if (shutdown_when_drained_) return answer_send(sender, "closed"_atom);
    sent.count(size + header);
    const bool was_idle = output_.queue.empty();
    output_.queue.append(data, big_endian(header, size), size);
    has_asked_since_read_ = true;
    if (was_idle) {
        if (is_ignored() || pump_output(sender)) answer_send(sender);
        untold_to_sender_ = Term::none();
        update_watch();
    } else if (output_.queue.size() >= static_cast<size_t>(options.high_watermark) && !waiting_sender_) {
        waiting_sender_.emplace(sender.pid);
        if (!sender.tag.is_none()) waiting_sender_->tag.emplace(sender.tag);
        set_busy(true);
        if (options.send_timeout >= 0)
            wake_at(send_deadline_ = runtime().now() + options.send_timeout * millisecond);
    } else {
        answer_send(sender);
    }
}

bool TcpSocket::pump_output(Sender sender) {
    int error = output_.write_some(socket.get());
    if (error == 0 && output_.queue.empty() && transfer_) error = continue_transfer(*transfer_);
    if (error != 0) {
        end_output(error, sender);
        return false;
    }
    if (is_open() && output_.queue.size() <= static_cast<size_t>(options.low_watermark))
        release_sender(Term::none());
    if (output_.queue.empty() && !transfer_) on_drained();
    return true;
}

void TcpSocket::release_sender(Term reason) {
    if (const auto sender = std::exchange(waiting_sender_, std::nullopt))
        answer_send({sender->pid, sender->tag ? sender->tag->get() : Term::none()}, reason);
    send_deadline_ = never;
    set_busy(transfer_.has_value());
}

void TcpSocket::on_drained() {
    Heap heap;
    for (const Term watcher : std::exchange(drain_watchers_, {}))
        send(watcher, heap.make_tuple("empty_out_q"_atom, id()));
    if (const auto how = std::exchange(shutdown_when_drained_, std::nullopt)) ::shutdown(socket.get(), *how);
    if (is_open()) return;
    socket.reset();
    finish();
}

void TcpSocket::end_output(int error, Sender sender) {
    const bool shows_reset = options.show_econnreset && (error == ECONNRESET || error == EPIPE);
    const Term reason = shows_reset ? posix_atom(ECONNRESET) : "closed"_atom;
    if (!waiting_sender_) untold_to_sender_ = reason;
    if (!receiver_) untold_to_receiver_ = reason;
    answer_send(sender, reason);  // before the port can end, which a sender takes for `closed`
    release_sender(reason);
    fail(receiver_, reason);
    disconnect();
    if (options.active != passive && is_open()) report_end(shows_reset ? reason : Term::none());
}

TcpSocket::Answer TcpSocket::shutdown(WireReader& wire) {
    if (state != State::connected) return failure(ENOTCONN);
    const int how = wire.read<uint8_t>();
    if (how == SHUT_RD || (output_.queue.empty() && !transfer_))
        return ::shutdown(socket.get(), how) == 0 ? "" : failure(errno);
    shutdown_when_drained_ = how;
    return "";
}

TcpSocket::Answer TcpSocket::send_file(Term caller, WireReader& wire) {
    if (state != State::connected) return failure(ENOTCONN);
    if (transfer_) return failure(EALREADY);
    int lent = -1;
    wire.read_raw(lent);
    Descriptor file(fcntl(lent, F_DUPFD_CLOEXEC, 3));
    if (!file) return failure(errno);
    transfer_ = FileTransfer{caller, std::move(file), wire.read<off_t>(), wire.read<size_t>()};
    set_busy(true);
    return "";
}

/// One piece for each time that the socket is writable, so that other work gets its turn.
int TcpSocket::continue_transfer(FileTransfer& transfer) {
    constexpr size_t max_piece = size_t{1} << 20;
    const ssize_t count =
        sendfile(socket.get(), transfer.file.get(), &transfer.offset, std::min(transfer.left, max_piece));
    const int error = count < 0 ? errno : 0;
    if (error == EAGAIN || error == EINTR) return 0;
    if (error == EPIPE || error == ECONNRESET) return error;
    if (count > 0) {
        sent.count(static_cast<size_t>(count));
        transfer.sent += static_cast<size_t>(count);
        transfer.left -= static_cast<size_t>(count);
    }
    if (count <= 0 || transfer.left == 0) end_transfer(error == 0 ? Term::none() : posix_atom(error));
    return 0;
}

void TcpSocket::end_transfer(Term reason) {
    const auto transfer = std::exchange(transfer_, std::nullopt);
    if (!transfer) return;
    Heap heap;
    const Term result = reason.is_none() ? heap.make_tuple(atom::ok, Term::small(transfer->sent & UINT32_MAX),
                                                           Term::small(transfer->sent >> 32))
                                         : heap.make_tuple(atom::error, reason);
    send(transfer->caller, heap.make_tuple("sendfile"_atom, id(), result));
}

void TcpSocket::flush() {
    constexpr int patience_ms = 5000;
    output_.write_all(socket.get(), patience_ms);
}

}  // namespace purlin::stdlib
