#pragma once

#include <mutex>

#include "distribution/node/intake.hpp"
#include "distribution/node/ledger.hpp"
#include "distribution/wire/output_queue.hpp"
#include "vm/process/process.hpp"
#include "vm/term/resource.hpp"

namespace purlin::distribution {

/// What moves a connection's bytes.
class Carrier {
public:
    virtual ~Carrier() = default;
    /// Writes without waiting. The carrier is then the only writer, until Connection::take_output gives false
    /// or it calls Connection::yield_output.
    virtual void write_queued() = 0;
    /// Writes what it can until `deadline`, and then stops for good.
    virtual void close(vm::Nanoseconds deadline) = 0;
};

/// One connection with one peer, from the first attempt to connect to its loss. It is also what net_kernel
/// holds as the connection's id. Safe to use from any thread.
class Connection final : public vm::Resource {
public:
    /// Signals cannot wait, so a peer that lets this much of them pile up is cut off.
    static constexpr size_t overflow_bytes = size_t{1} << 30;

    enum class State : uint8_t { pending, up, closed };
    enum class Sent : uint8_t { yes, but_busy, no_closed };
    struct Figures {
        uint64_t reads;
        uint64_t messages_out;
        uint64_t bytes_in;
        uint64_t bytes_out;
        size_t queued_bytes;
    };

    Connection(vm::Runtime& runtime, vm::Term node, uint32_t id) : runtime_(runtime), node_(node), id_(id) {}

    vm::Runtime& runtime() const { return runtime_; }
    vm::Term node() const { return node_; }
    uint32_t id() const { return id_; }
    State state() const { return state_.load(std::memory_order_acquire); }
    /// Settled once the connection is up.
    Flags flags() const { return flags_; }
    vm::Term writer() const { return writer_; }
    bool is_visible() const { return (flags_ & flag::published) != 0; }
    Figures figures();

    // For the Router, which brings connections up and closes them.

    /// `writer` is the process in whose turns batches are written, and whose exit ends the connection.
    void come_up(Flags flags, vm::Term writer);
    /// False if the connection is not up or has a carrier already.
    bool attach(std::shared_ptr<Carrier> carrier);
    std::shared_ptr<Carrier> carrier();
    /// Makes the writer exit.
    void fail(vm::Term reason);
    /// Gives its links, monitors and spawn requests, for the caller to end. Nothing is delivered afterwards.
    Ledger close(vm::Nanoseconds flush_deadline);

    // Sending.

    /// Throws std::bad_alloc for a message that is too large, and whatever `meter` throws, before it has any
    /// effect.
    Sent transmit(const Control& control, vm::WorkMeter* meter = nullptr);
    void tick();
    bool is_busy_for(vm::Term sender);
    /// Gives `result` to `self` once the connection is no longer busy for it.
    vm::Result hold(vm::Process& self, vm::Term result);

    // For the carrier.

    /// Replaces `batch`. False, ending the turn to write, if nothing is queued.
    bool take_output(Rope& batch);
    /// Ends the turn to write, leaving the rest to the writer's next.
    void yield_output();
    /// Calls `read` with the place for the next bytes, and acts on as many as it says it put there.
    void take_input(vm::FunctionRef<size_t(std::span<uint8_t>)> read);

    /// Runs `action`. If that finds fault with the peer's bytes, fails the connection and gives false.
    bool survives(vm::FunctionRef<void()> action);
    /// For an incoming message; see Ledger::note_incoming.
    vm::Term note_incoming(const Control& control, vm::Term target);

private:
    enum class Output : uint8_t { idle, scheduled, writing };
    enum class NextStep : uint8_t { nothing, schedule, write };
    struct Held {
        vm::Reply reply;
        vm::OwnedTerm result;
    };

    size_t backlog(vm::Term sender) const { return pending_bytes_ + output_.backlog(sender); }
    size_t busy_bytes() const;
    NextStep plan_output(bool is_awaited);
    void carry_out(NextStep step);
    void answer_unsupported(const Control& control);

    vm::Runtime& runtime_;
    const vm::Term node_;
    const uint32_t id_;
    std::atomic<State> state_ = State::pending;
    Flags flags_ = 0;
    vm::Term writer_ = vm::Term::none();

    vm::SpinLock lock_;  // guards this group, and changes of `state_`
    Ledger ledger_;
    std::vector<vm::OwnedTerm> pending_;  // what was sent before the peer's flags were known
    size_t pending_bytes_ = 0;
    OutputQueue output_;
    std::vector<Held> held_;  // at most one for each process
    std::shared_ptr<Carrier> carrier_;
    Output output_state_ = Output::writing;  // until there is a carrier
    bool is_batching_ = false;
    vm::Nanoseconds last_write_ = 0;
    uint64_t reads_at_last_write_ = 0;
    uint64_t messages_out_ = 0;
    uint64_t bytes_out_ = 0;

    std::mutex input_mutex_;  // held while incoming messages are delivered; taken before `lock_`
    std::unique_ptr<FrameReader> reader_;
    Intake intake_{*this};
    std::atomic<uint64_t> reads_ = 0;
    std::atomic<uint64_t> bytes_in_ = 0;
};

}  // namespace purlin::distribution
