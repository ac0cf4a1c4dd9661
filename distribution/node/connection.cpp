#include "distribution/node/connection.hpp"

#include "distribution/node/remote_spawn.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/transient.hpp"

namespace purlin::distribution {
namespace {

using vm::SpinGuard;
using vm::Term;
using vm::operator""_atom;

/// Whether some process is likely to be waiting for the peer to get this.
bool is_awaited(Action action) {
    return action != Action::link && action != Action::unlink && action != Action::unlink_ack &&
           action != Action::monitor && action != Action::demonitor;
}

Control unpack(Term term) {
    const vm::Tuple kept(term);
    return {static_cast<Action>(kept[1].small_value()),
            kept[2],
            kept[3],
            kept[4],
            kept[5],
            kept[6],
            kept[7],
            kept[8],
            kept[9],
            kept[10] == vm::atom::true_};
}

}  // namespace

Connection::Figures Connection::figures() {
    const SpinGuard guard(lock_);
    return {reads_, messages_out_, bytes_in_, bytes_out_, pending_bytes_ + output_.size()};
}

void Connection::come_up(Flags flags, Term writer) {
    std::vector<vm::OwnedTerm> unsupported;
    reader_ = std::make_unique<FrameReader>();
    {
        const SpinGuard guard(lock_);
        flags_ = flags;
        writer_ = writer;
        output_ = OutputQueue(flags);
        for (vm::OwnedTerm& kept : std::exchange(pending_, {})) {
            Rope body;
            if (encode_control(runtime_, unpack(kept.get()), flags, body))
                output_.push(vm::Tuple(kept.get())[0], body);
            else
                unsupported.push_back(std::move(kept));
        }
        pending_bytes_ = 0;
        state_ = State::up;
    }
    for (const vm::OwnedTerm& kept : unsupported) answer_unsupported(unpack(kept.get()));
}

bool Connection::attach(std::shared_ptr<Carrier> carrier) {
    {
        const SpinGuard guard(lock_);
        if (state() != State::up || carrier_) return false;
        carrier_ = std::move(carrier);
    }
    carry_out(NextStep::write);
    return true;
}

std::shared_ptr<Carrier> Connection::carrier() {
    const SpinGuard guard(lock_);
    return carrier_;
}

void Connection::fail(Term reason) {
    runtime_.deliver(writer_, vm::make_task([reason = vm::OwnedTerm(reason)](vm::Process* writer) {
                         if (writer && !writer->is_doomed()) writer->doom(reason.get());
                     }));
}

Ledger Connection::close(vm::Nanoseconds flush_deadline) {
    if (const auto last = carrier()) last->close(flush_deadline);
    const std::lock_guard input_lock(input_mutex_);
    reader_.reset();
    intake_.drain();

    std::unique_lock lock(lock_);
    state_ = State::closed;
    // These are freed after the lock, as a resource's destructor may send.
    const auto leftovers =
        std::tuple(std::exchange(output_, OutputQueue()), std::move(pending_), std::move(carrier_));
    const std::vector<Held> held = std::move(held_);
    Ledger ledger = std::move(ledger_);
    pending_bytes_ = 0;
    lock.unlock();

    if (const auto& late = std::get<2>(leftovers)) late->close(0);
    for (const Held& sender : held) sender.reply.send(sender.result.get());
    return ledger;
}

Connection::Sent Connection::transmit(const Control& control, vm::WorkMeter* meter) {
    // The spare buffer is moved out while in use, as the meter may let another sender run on this thread.
    thread_local Rope spare;
    Rope body = std::move(spare);
    const State seen = state();
    const bool is_supported =
        encode_control(runtime_, control, seen == State::up ? flags_ : flag::supported, body, meter);

    std::unique_lock lock(lock_);
    if (state() != seen || seen == State::closed) {
        lock.unlock();
        return state() == State::closed ? Sent::no_closed : transmit(control, meter);
    }
    const auto sender = Ledger::records(control.action) ? ledger_.note_outgoing(control) : control.from;
    if (!sender) return Sent::yes;
    NextStep step = NextStep::nothing;
    if (seen == State::pending) {
        pending_.emplace_back(vm::transient_tuple(
            sender->is_pointer() ? Term::none() : *sender, Term::small(control.action), control.from,
            control.to, control.ref, control.value, control.leader, control.function, control.options,
            control.token, Term::boolean(control.is_priority)));
        pending_bytes_ += body.size();
    } else if (is_supported) {
        output_.push(*sender, body);
        ++messages_out_;
        step = plan_output(is_awaited(control.action));
    }
    const bool is_busy = backlog(*sender) > busy_bytes();
    const bool overflows = seen == State::up && output_.backlog(Term::nil()) > overflow_bytes;
    lock.unlock();

    body.clear();
    spare = std::move(body);
    if (overflows) fail("send_queue_overflow"_atom);
    if (seen == State::up && (!is_supported || control.action == Action::unlink)) answer_unsupported(control);
    carry_out(step);
    return is_busy ? Sent::but_busy : Sent::yes;
}

/// An older peer, or a C node, does not understand every request. This gives the answer in its place.
void Connection::answer_unsupported(const Control& control) {
    if (control.action == Action::spawn_request) {
        note_incoming({.action = Action::spawn_reply, .ref = control.ref, .value = "notsup"_atom},
                      control.from);
        finish_remote_spawn(runtime_, control.from, control.ref, 0, "notsup"_atom);
    } else if (control.action == Action::unlink && (flags_ & flag::unlink_id) == 0) {
        note_incoming({Action::unlink_ack, control.to, control.from, control.ref}, control.from);
        runtime_.deliver(control.from,
                         vm::Signal::make(vm::SignalKind::unlink_ack, control.to, control.ref, Term::none()));
    }
}

void Connection::tick() {
    std::unique_lock lock(lock_);
    if (state() != State::up) return;
    output_.push_tick();
    ++messages_out_;
    const NextStep step = plan_output(true);
    lock.unlock();
    carry_out(step);
}

/// A message that answers the peer, or breaks a silence, is written at once by its sender. One that closely
/// follows another is likely part of a burst, and waits for the writer's turn so that one call carries many.
Connection::NextStep Connection::plan_output(bool is_awaited) {
    constexpr vm::Nanoseconds silence = 100 * vm::microsecond;
    constexpr size_t full_batch = size_t{64} << 10;
    if (output_state_ == Output::writing) return NextStep::nothing;
    if (is_awaited && !is_batching_)
        is_batching_ = reads_ == reads_at_last_write_ && runtime_.now() - last_write_ < silence;
    if ((is_awaited && !is_batching_) || output_.size() >= full_batch) {
        output_state_ = Output::writing;
        return NextStep::write;
    }
    return std::exchange(output_state_, Output::scheduled) == Output::idle ? NextStep::schedule
                                                                           : NextStep::nothing;
}

void Connection::carry_out(NextStep step) {
    if (step == NextStep::write) {
        if (const auto current = carrier()) current->write_queued();
    } else if (step == NextStep::schedule) {
        runtime_.deliver(writer_, vm::make_task([self = vm::Ref(*this)](vm::Process* writer) {
                             std::unique_lock lock(self->lock_);
                             if (!writer || self->output_state_ != Output::scheduled) return;
                             self->output_state_ = Output::writing;
                             lock.unlock();
                             self->carry_out(NextStep::write);
                         }));
    }
}

size_t Connection::busy_bytes() const { return runtime_.options().dist_busy_bytes; }

bool Connection::is_busy_for(Term sender) {
    const SpinGuard guard(lock_);
    return backlog(sender) > busy_bytes();
}

vm::Result Connection::hold(vm::Process& self, Term result) {
    Held held{self.defer(), vm::OwnedTerm(result)};
    const SpinGuard guard(lock_);
    if (state() == State::closed || backlog(self.pid()) <= busy_bytes() / 2) return result;
    held_.push_back(std::move(held));
    return vm::suspended();
}

bool Connection::take_output(Rope& batch) {
    batch.clear();
    std::unique_lock lock(lock_);
    const bool has_more = output_.take(batch);
    is_batching_ = false;
    if (has_more) {
        bytes_out_ += batch.size();
        reads_at_last_write_ = reads_;
    } else {
        output_state_ = Output::idle;
        last_write_ = runtime_.now();
    }
    if (held_.empty()) return has_more;

    const auto freed = std::ranges::partition(
        held_, [&](const Held& sender) { return backlog(sender.reply.pid()) > busy_bytes() / 2; });
    const std::vector<Held> released(std::move_iterator(freed.begin()), std::move_iterator(freed.end()));
    held_.erase(freed.begin(), freed.end());
    lock.unlock();
    for (const Held& sender : released) sender.reply.send(sender.result.get());
    return has_more;
}

void Connection::yield_output() {
    {
        const SpinGuard guard(lock_);
        output_state_ = Output::scheduled;
    }
    carry_out(NextStep::schedule);
}

void Connection::take_input(vm::FunctionRef<size_t(std::span<uint8_t>)> read) {
    const std::lock_guard lock(input_mutex_);
    if (!reader_) return;
    const bool is_sound = survives([&] {
        const size_t count = read(reader_->space());
        if (count == 0) return;
        ++reads_;
        bytes_in_ += count;
        reader_->commit(count, [&](const WireMessage& message) { intake_.accept(message); });
    });
    if (!is_sound) reader_.reset();
    intake_.tidy();
}

bool Connection::survives(vm::FunctionRef<void()> action) {
    try {
        action();
        return true;
    } catch (const ProtocolError& error) {
        fail(vm::transient_tuple("protocol_error"_atom, vm::intern(error.reason)));
    } catch (const std::bad_alloc&) {
        fail(vm::transient_tuple("protocol_error"_atom, "out_of_memory"_atom));
    }
    return false;
}

Term Connection::note_incoming(const Control& control, Term target) {
    if (!Ledger::records(control.action)) return target;
    const SpinGuard guard(lock_);
    return ledger_.note_incoming(control, target);
}

}  // namespace purlin::distribution
