#include <algorithm>

#include "stdlib/inet/tcp_socket.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr size_t usual_read = size_t{64} << 10;
constexpr size_t max_exact_read = size_t{64} << 20;

}  // namespace

// Binaries may share the bytes before `begin_`, so a buffer is only ever added to, and never shifted.
void TcpSocket::Input::move_to_new_buffer(size_t room_before, size_t room_after) {
    const size_t size = end_ - begin_;
    Ref<Buffer> larger = Buffer::allocate(room_before + size + room_after);
    std::ranges::copy(bytes(), larger->data() + room_before);
    buffer_ = std::move(larger);
    begin_ = room_before;
    end_ = room_before + size;
}

ssize_t TcpSocket::Input::read(int socket, size_t count) {
    // Room grows with what has really arrived, and not with what a length header claims.
    constexpr size_t growth = 8;
    if (!buffer_ || end_ == buffer_->capacity())
        move_to_new_buffer(0, std::min(count, std::max(usual_read, growth * (end_ - begin_))));
    const ssize_t result =
        recv(socket, buffer_->data() + end_, std::min(count, buffer_->capacity() - end_), 0);
    const int error = errno;
    if (result > 0) end_ += static_cast<size_t>(result);
    remove(0);
    errno = error;
    return result;
}

void TcpSocket::Input::prepend(std::string_view bytes) {
    move_to_new_buffer(bytes.size(), 0);
    std::ranges::copy(bytes, buffer_->data());
    begin_ = 0;
}

void TcpSocket::Input::remove(size_t count) {
    begin_ += count;
    if (begin_ == end_) *this = {};
}

TcpSocket::Answer TcpSocket::receive(Term caller, WireReader& wire) {
    if (state != State::connected) {
        const Term reason = std::exchange(untold_to_receiver_, Term::none());
        return reason.is_none() ? failure(ENOTCONN) : std::unexpected(reason);
    }
    const auto timeout = wire.read<int32_t>();
    const size_t size = wire.read<uint32_t>();
    if (options.active != passive || (size != 0 && options.packet != 0)) return failure(EINVAL);
    if (size > max_exact_read) return failure(ENOMEM);
    if (receiver_) return failure(EALREADY);
    std::string receipt = receiver_.emplace(begin(caller, timeout)).receipt();
    wanted_bytes_ = size;
    // Whoever reads right after a request finds nothing yet, and the poller will tell when there is
    // something.
    constexpr int32_t patient_ms = 1000;
    const bool is_early =
        has_asked_since_read_ && finds_nothing_after_asking_ && (timeout < 0 || timeout >= patient_ms);
    pump_input(is_ignored() || is_early ? 0 : 1);
    if (receiver_) expire(receiver_, runtime().now());
    return receipt;
}

bool TcpSocket::wants_input() const {
    if (state == State::listening) return !acceptors_.empty();
    return state == State::connected && is_open() &&
           (receiver_ || (options.active != passive && !end_reported_));
}

PacketFormat TcpSocket::packet_format() const {
    PacketFormat format{.type = static_cast<PacketType>(options.packet),
                        .max_size = static_cast<uint32_t>(options.packet_size),
                        .delimiter = static_cast<uint8_t>(options.line_delimiter)};
    if (in_http_headers_ && format.type == PacketType::http) format.type = PacketType::httph;
    if (in_http_headers_ && format.type == PacketType::http_bin) format.type = PacketType::httph_bin;
    // A line has no length to check beforehand, so without `packet_size` the buffer's size is its limit.
    const auto buffer = static_cast<size_t>(options.buffer);
    if (format.max_size == 0 && format.type == PacketType::line) format.line_length = buffer;
    if (format.max_size == 0 && is_http(format.type)) format.max_size = std::max(buffer, usual_read);
    return format;
}

PacketExtent TcpSocket::next_packet() const {
    using Progress = PacketExtent::State;
    const auto bytes = input_.bytes();
    if (options.packet != 0)
        return bytes.empty() ? PacketExtent{Progress::partial} : measure_packet(packet_format(), bytes);
    const size_t size = receiver_ && wanted_bytes_ != 0 ? wanted_bytes_ : bytes.size();
    return {size != 0 && size <= bytes.size() ? Progress::complete : Progress::partial, size};
}

size_t TcpSocket::next_read_size(const PacketExtent& extent) const {
    const size_t missing = extent.size - std::min(extent.size, input_.bytes().size());
    // Until a packet's length is known, only its next byte is sure to belong to it.
    if (!options.read_ahead && (missing != 0 || options.packet != 0)) return std::max<size_t>(missing, 1);
    const bool has_own_size = options.buffer != options.default_buffer;
    return std::max(missing, has_own_size ? static_cast<size_t>(options.buffer) : usual_read);
}

void TcpSocket::pump_input(int reads) {
    constexpr int small_reads_per_read = 256;
    if (!options.read_ahead) reads *= small_reads_per_read;
    while (state == State::connected && wants_input()) {
        const PacketExtent extent = next_packet();
        if (extent.state == PacketExtent::State::invalid) return end_input(EMSGSIZE);
        if (extent.state == PacketExtent::State::complete) {
            hand_over_packet(extent.size);
            continue;
        }
        if (reads-- <= 0) return;
        const size_t count = next_read_size(extent);
        const ssize_t result = input_.read(socket.get(), count);
        if (std::exchange(has_asked_since_read_, false) && result < 0) finds_nothing_after_asking_ = true;
        if (result < 0 && (errno == EAGAIN || errno == EINTR)) return;
        if (std::cmp_equal(result, count)) finds_nothing_after_asking_ = false;  // it is a stream
        if (result <= 0) return end_input(result == 0 ? 0 : errno);
        count_input(static_cast<size_t>(result));
        if (static_cast<size_t>(result) < std::min(count, usual_read)) reads = 0;  // the socket is empty
    }
}

void TcpSocket::hand_over_packet(size_t size) {
    const PacketType type = packet_format().type;
    const auto packet = input_.bytes().first(size);
    Heap heap;
    Term data = Term::none();
    if (is_http(type)) {
        data = parse_http(heap, type, packet);
        if (type == PacketType::httph || type == PacketType::httph_bin)
            in_http_headers_ = data != "http_eoh"_atom;
        if (is_tagged_tuple(data, "http_request"_atom, 4) || is_tagged_tuple(data, "http_response"_atom, 4))
            in_http_headers_ = true;
    } else if (type == PacketType::ssl_tls) {
        data = parse_tls_record(heap, id(), packet);
    } else {
        data = make_payload(heap, input_.buffer(), packet_body(type, packet));
    }
    input_.remove(size);
    received.count(size);

    if (const auto receiver = std::exchange(receiver_, std::nullopt))
        return complete(*receiver, heap, heap.make_tuple(atom::ok, data));
    if (type == PacketType::ssl_tls)
        send(owner(), data);
    else if (options.deliver_term || is_http(type))
        send(owner(), heap.make_tuple(is_http(type) ? "http"_atom : "tcp"_atom, id(), data));
    else
        tell_owner(heap, heap.make_tuple("data"_atom, data));
    spend_activity();
}

void TcpSocket::end_input(int error) {
    const bool is_orderly = error == 0 || (error == ECONNRESET && !options.show_econnreset);
    const Term reason = is_orderly ? Term::none() : posix_atom(error);
    input_.remove(input_.bytes().size());
    release_sender("closed"_atom);
    if (options.active != passive) {
        fail(receiver_, "closed"_atom);
        return report_end(reason, is_orderly ? atom::normal : reason);
    }
    fail(receiver_, is_orderly ? "closed"_atom : reason);
    if (!options.exit_on_close) return;
    if (is_orderly) untold_to_sender_ = "closed"_atom;
    disconnect();
}

}  // namespace purlin::stdlib
