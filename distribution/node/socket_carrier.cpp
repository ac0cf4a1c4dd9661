#include "distribution/node/socket_carrier.hpp"

#include "vm/process/runtime.hpp"
#include "vm/world/poller.hpp"

namespace purlin::distribution {
namespace {

using Status = Transfer::Status;
using vm::operator""_atom;

/// How many system calls one turn of reading or writing may make, so that one peer cannot hog a thread.
constexpr int calls_per_turn = 16;

class SocketCarrier final : public Carrier,
                            public vm::PollListener,
                            public std::enable_shared_from_this<SocketCarrier> {
public:
    SocketCarrier(Connection& connection, std::unique_ptr<Stream> stream)
        : connection_(connection), stream_(std::move(stream)) {}

    void start() {
        {
            const std::lock_guard lock(write_mutex_);
            if (!is_closed_) watch();
        }
        if (stream_->has_buffered_input()) read_some();
    }

    void on_ready(int /*descriptor*/, vm::Readiness ready) override {
        if (ready.readable) read_some();
        if (ready.writable && is_blocked_) write_turn(true);
    }

    void write_queued() override { write_turn(false); }

    void close(vm::Nanoseconds deadline) override {
        const std::lock_guard lock(write_mutex_);
        if (std::exchange(is_closed_, true)) return;
        connection_->runtime().poller().forget(stream_->descriptor());
        for (int calls = 0; has_output(); ++calls) {
            const Status status = write_once();
            const vm::Nanoseconds patience = deadline - connection_->runtime().now();
            const bool is_late = deadline == 0 || patience < vm::millisecond;
            if (status == Status::done) {
                if (is_late && calls >= calls_per_turn) break;
            } else {
                if (is_late || status != Status::wait_to_write) break;
                stream_->socket().wait_for_room(patience);
            }
        }
        batch_ = {};
        cursor_ = {};
        stream_->socket().end_output();
    }

private:
    void watch() {
        connection_->runtime().poller().watch(stream_->descriptor(), {true, is_blocked_}, shared_from_this());
    }

    void read_some() {
        bool may_have_more = true;
        for (int calls = 0; may_have_more && (calls < calls_per_turn || stream_->has_buffered_input());
             ++calls) {
            may_have_more = false;
            connection_->take_input([&](std::span<uint8_t> space) {
                const Transfer transfer = stream_->read(space);
                may_have_more = transfer.count == space.size();
                if (transfer.status == Status::closed || transfer.status == Status::failed) lose();
                return transfer.count;
            });
        }
    }

    void lose() {
        connection_->fail("connection_closed"_atom);
        const std::lock_guard lock(write_mutex_);
        if (!std::exchange(is_closed_, true)) connection_->runtime().poller().forget(stream_->descriptor());
    }

    bool has_output() {
        if (!cursor_.run(batch_).empty()) return true;
        cursor_ = {};
        return connection_->take_output(batch_);
    }

    Status write_once() {
        std::array<iovec, 64> pieces;
        size_t count = 0;
        for (RopeCursor ahead = cursor_; count < pieces.size(); ++count) {
            const Bytes run = ahead.run(batch_);
            if (run.empty()) break;
            pieces[count] = {const_cast<uint8_t*>(run.data()), run.size()};
            ahead.advance(batch_, run.size());
        }
        const Transfer transfer = stream_->write(std::span(pieces).first(count));
        cursor_.advance(batch_, transfer.count);
        return transfer.status;
    }

    void write_turn(bool resumes) {
        std::unique_lock lock(write_mutex_);
        if (is_closed_ || resumes != is_blocked_) return;
        Status status = Status::done;
        bool is_cut_short = false;
        for (int calls = 0; status == Status::done && !is_cut_short && has_output(); ++calls) {
            status = write_once();
            is_cut_short = calls == calls_per_turn;
        }
        // A failed write is not reported here, so that what the peer has already sent is still read. Reading
        // then finds that the connection is lost.
        if (const bool is_full = status == Status::wait_to_write; is_blocked_.exchange(is_full) != is_full)
            watch();
        lock.unlock();
        if (status == Status::done && is_cut_short) connection_->yield_output();
    }

    const vm::Ref<Connection> connection_;
    const std::unique_ptr<Stream> stream_;

    std::mutex write_mutex_;  // the turn to write keeps it uncontended, but for closing
    Rope batch_;
    RopeCursor cursor_;
    std::atomic<bool> is_blocked_ = false;
    bool is_closed_ = false;
};

}  // namespace

bool carry_over_socket(Connection& connection, std::unique_ptr<Stream> stream) {
    const auto carrier = std::make_shared<SocketCarrier>(connection, std::move(stream));
    if (!connection.attach(carrier)) return false;
    carrier->start();
    return true;
}

}  // namespace purlin::distribution
