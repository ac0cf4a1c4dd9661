#include "distribution/node/process_carrier.hpp"

#include "distribution/node/connection.hpp"
#include "distribution/wire/framing.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)

class ProcessCarrier final : public Carrier {
public:
    explicit ProcessCarrier(Connection& connection) : connection_(connection) {}

    /// Null if the connection is closed, or has another kind of carrier.
    static std::shared_ptr<ProcessCarrier> of(Connection& connection) {
        if (!connection.carrier()) connection.attach(std::make_shared<ProcessCarrier>(connection));
        return std::dynamic_pointer_cast<ProcessCarrier>(connection.carrier());
    }

    void write_queued() override {
        const std::lock_guard lock(mutex_);
        has_turn_ = true;
        notify();
    }
    void close(Nanoseconds /*deadline*/) override {}

    void request_notification(Term pid) {
        const std::lock_guard lock(mutex_);
        listener_ = pid;
        if (has_turn_) notify();
    }

    /// The next frame without its length, or none.
    Term next_frame(Heap& heap) {
        const std::lock_guard lock(mutex_);
        if (has_turn_ && cursor_.run(batch_).empty()) {
            cursor_ = {};
            has_turn_ = connection_->take_output(batch_);
        }
        if (!has_turn_) return Term::none();
        const size_t length = WireReader(cursor_.run(batch_)).read<uint32_t>();
        cursor_.advance(batch_, framing::length_bytes);
        const auto [frame, data] = heap.allocate_binary(length);
        for (size_t filled = 0; filled < length;) {
            const Bytes run = cursor_.run(batch_);
            const size_t count = std::min(run.size(), length - filled);
            std::memcpy(data + filled, run.data(), count);
            cursor_.advance(batch_, count);
            filled += count;
        }
        return frame;
    }

    std::atomic<bool> gives_sizes = false;

private:
    void notify() {
        if (!listener_.is_none())
            connection_->runtime().send(std::exchange(listener_, Term::none()), "dist_data"_atom);
    }

    const Ref<Connection> connection_;
    std::mutex mutex_;
    Rope batch_;
    RopeCursor cursor_;
    bool has_turn_ = false;
    Term listener_ = Term::none();
};

Result get_data(Process& self, Connection& connection) {
    const auto carrier = ProcessCarrier::of(connection);
    if (!carrier) return badarg();
    const Term frame = carrier->next_frame(self.heap());
    if (frame.is_none()) return "none"_atom;
    const Term data = self.heap().make_list({frame});
    return carrier->gives_sizes ? self.heap().make_tuple(Term::small(Bitstring(frame).byte_size()), data)
                                : data;
}

Result get_data_notification(Process& self, Connection& connection) {
    const auto carrier = ProcessCarrier::of(connection);
    if (!carrier) return badarg();
    carrier->request_notification(self.pid());
    return atom::ok;
}

Result put_data(Process& /*self*/, Connection& connection, Term data) {
    const auto size = iodata_size(data);
    if (!size || *size > UINT32_MAX || !ProcessCarrier::of(connection)) return badarg();
    ByteBuffer frame;
    frame.append_big_endian(static_cast<uint32_t>(*size));
    write_iodata(data, frame.extend(*size));
    for (Bytes rest = frame.bytes(); !rest.empty();) {
        size_t count = rest.size();  // all is dropped if the connection takes no more
        connection.take_input([&](std::span<uint8_t> space) {
            count = std::min(space.size(), rest.size());
            std::memcpy(space.data(), rest.data(), count);
            return count;
        });
        rest = rest.subspan(count);
    }
    return atom::ok;
}

/// Any process may put data, so there is nothing to record.
Term input_handler(Process& /*self*/, Connection& /*connection*/, LocalPid /*handler*/) { return atom::ok; }

Result get_option(Process& /*self*/, Connection& connection, Atom option) {
    const auto carrier = ProcessCarrier::of(connection);
    return carrier && option == "get_size"_atom ? Term::boolean(carrier->gives_sizes) : badarg();
}

Result set_option(Process& /*self*/, Connection& connection, Atom option, bool value) {
    const auto carrier = ProcessCarrier::of(connection);
    return carrier && option == "get_size"_atom ? Term::boolean(carrier->gives_sizes.exchange(value))
                                                : badarg();
}

}  // namespace

void register_process_carrier_natives(NativeTable& table) {
    table.add<get_data>("erlang", "dist_ctrl_get_data");
    table.add<get_data_notification>("erlang", "dist_ctrl_get_data_notification");
    table.add<put_data>("erlang", "dist_ctrl_put_data");
    table.add<input_handler>("erlang", "dist_ctrl_input_handler");
    table.add<get_option>("erlang", "dist_ctrl_get_opt");
    table.add<set_option>("erlang", "dist_ctrl_set_opt");
}

}  // namespace purlin::distribution
