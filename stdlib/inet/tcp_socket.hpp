#pragma once

#include "stdlib/inet/socket.hpp"
#include "stdlib/packet/packet.hpp"
#include "stdlib/ports/output.hpp"

namespace purlin::stdlib {

/// `tcp_inet`: a stream socket over IP or a Unix path. tcp_socket.cpp makes and ends connections;
/// tcp_input.cpp and tcp_output.cpp carry their bytes.
class TcpSocket final : public Socket {
public:
    TcpSocket(vm::Runtime& runtime, const std::string& name) : Socket(runtime, name, SOCK_STREAM) {}

    void flush() override;
    size_t queue_size() const override { return output_.queue.size(); }

private:
    /// Bytes that have been read and not yet handed over. An idle socket holds no buffer.
    class Input {
    public:
        std::span<const uint8_t> bytes() const {
            return buffer_ ? buffer_->bytes().subspan(begin_, end_ - begin_) : std::span<uint8_t>();
        }
        vm::Buffer& buffer() const { return *buffer_; }
        /// Reads up to `count` more bytes; the result is that of recv.
        ssize_t read(int socket, size_t count);
        void prepend(std::string_view bytes);
        void remove(size_t count);

    private:
        void move_to_new_buffer(size_t room_before, size_t room_after);

        vm::Ref<vm::Buffer> buffer_;
        size_t begin_ = 0;
        size_t end_ = 0;
    };

    struct WaitingSender {
        vm::Term pid;
        std::optional<vm::OwnedTerm> tag;
    };

    struct FileTransfer {
        vm::Term caller;
        vm::Descriptor file;
        off_t offset;
        size_t left;
        size_t sent = 0;
    };

    Answer request(vm::Term caller, Request kind, WireReader& wire) override;
    void on_event(int descriptor, vm::Readiness ready) override;
    void on_options() override;
    void on_deadline(vm::Nanoseconds now) override;
    void on_down(vm::Term ref) override;
    void on_close() override;

    Answer listen(WireReader& wire);
    Answer accept(vm::Term caller, WireReader& wire);
    void accept_waiting();
    void hand_over_connection(const Pending& acceptor, vm::Descriptor connection);
    Answer connect(vm::Term caller, WireReader& wire);
    void finish_connecting(int error);
    /// Closes the descriptor and drops what is queued. The port stays open.
    void disconnect();
    /// Tells an active owner that the connection has ended, with `error` first if there is one.
    void report_end(vm::Term error, vm::Term exit_reason = vm::atom::normal);
    void update_watch();

    Answer receive(vm::Term caller, WireReader& wire);
    bool wants_input() const;
    /// Hands over packets for as long as they are wanted, reading the socket at most `reads` times.
    void pump_input(int reads);
    PacketFormat packet_format() const;
    PacketExtent next_packet() const;
    size_t next_read_size(const PacketExtent& extent) const;
    void hand_over_packet(size_t size);
    void end_input(int error);

    void on_send(Sender sender, vm::Term data, size_t size) override;
    void subscribe(vm::Term pid) override { drain_watchers_.push_back(pid); }
    Answer shutdown(WireReader& wire);
    Answer send_file(vm::Term caller, WireReader& wire);
    /// False if the connection has failed, which `sender` has then been told.
    bool pump_output(Sender sender = {vm::Term::none()});
    int continue_transfer(FileTransfer& transfer);
    void end_transfer(vm::Term reason);
    void release_sender(vm::Term reason);
    void on_drained();
    void end_output(int error, Sender sender);

    std::vector<Pending> acceptors_;  // at most one for each request that a living process has made
    std::optional<Pending> connector_;

    Input input_;
    std::optional<Pending> receiver_;
    size_t wanted_bytes_ = 0;  // by the receiver; 0 for whatever comes
    bool in_http_headers_ = false;
    bool has_asked_since_read_ = false;
    bool finds_nothing_after_asking_ = false;
    bool end_reported_ = false;

    /// Past the high watermark senders wait, so only a message to the port can make it grow without bound.
    Output output_{Output::Method::socket};
    std::optional<WaitingSender> waiting_sender_;
    vm::Nanoseconds send_deadline_ = vm::never;
    std::optional<FileTransfer> transfer_;
    std::optional<int> shutdown_when_drained_;
    std::vector<vm::Term> drain_watchers_;

    // Why the connection ended, for a passive user who has not yet been told.
    vm::Term untold_to_receiver_ = vm::Term::none();
    vm::Term untold_to_sender_ = vm::Term::none();
};

}  // namespace purlin::stdlib
