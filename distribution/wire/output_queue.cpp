#include "distribution/wire/output_queue.hpp"

#include "distribution/wire/framing.hpp"

namespace purlin::distribution {
namespace {

// Atoms are always spelt out: a cache would make every sender encode under the connection's lock.
constexpr uint8_t no_cached_atoms = 0;

}  // namespace

void OutputQueue::push(vm::Term sender, Rope& body) {
    const size_t size = body.size();
    if (!needs_fragments(size) && (lanes_.empty() || !lanes_.contains(sender.raw())))
        return append_whole(body, size);
    const auto [lane, is_new] = lanes_.try_emplace(sender.raw());
    if (is_new) turns_.push_back(sender.raw());
    lane->second.messages.push_back({std::move(body), size});
    lane->second.bytes += size;
    lane_bytes_ += size;
}

bool OutputQueue::take(Rope& batch) {
    if (!turns_.empty()) {
        const auto lane = lanes_.find(turns_.front());
        turns_.pop_front();
        serve(lane->second);
        if (lane->second.messages.empty())
            lanes_.erase(lane);
        else
            turns_.push_back(lane->first);
    }
    if (ready_bytes_ == 0) return false;
    std::swap(batch, ready_);
    ready_bytes_ = 0;
    return true;
}

size_t OutputQueue::backlog(vm::Term sender) const {
    const auto lane = lanes_.empty() ? lanes_.end() : lanes_.find(sender.raw());
    return ready_bytes_ + (lane == lanes_.end() ? 0 : lane->second.bytes);
}

void OutputQueue::serve(Lane& lane) {
    size_t served = 0;
    while (served < fragment_bytes && !lane.messages.empty()) {
        Waiting& message = lane.messages.front();
        if (message.sequence != 0 || needs_fragments(message.left)) {
            served += append_fragment(message);
        } else {
            append_whole(message.body, message.left);
            served += std::exchange(message.left, 0);
        }
        if (message.left == 0) lane.messages.pop_front();
    }
    lane.bytes -= served;
    lane_bytes_ -= served;
}

void OutputQueue::append_length(size_t length) {
    ready_.bytes.append_big_endian(static_cast<uint32_t>(length));
    ready_bytes_ += framing::length_bytes + length;
}

void OutputQueue::append_whole(const Rope& body, size_t size) {
    static constexpr uint8_t with_header[] = {vm::external_version, framing::whole, no_cached_atoms};
    const Bytes header = uses_headers(flags_) ? Bytes(with_header) : Bytes(&framing::pass_through, 1);
    append_length(header.size() + size);
    ready_.bytes.append(header);
    if (body.splices.empty())
        ready_.bytes.append(body.bytes.bytes());
    else
        RopeCursor().transfer(body, size, ready_);
}

size_t OutputQueue::append_fragment(Waiting& message) {
    const bool is_first = message.sequence == 0;
    if (is_first) message.sequence = ++last_sequence_;
    const size_t count = std::min(message.left, fragment_bytes);
    append_length(framing::fragment_header_bytes + (is_first ? 1 : 0) + count);
    ready_.bytes.push_back(vm::external_version);
    ready_.bytes.push_back(is_first ? framing::first_fragment : framing::later_fragment);
    ready_.bytes.append_big_endian(message.sequence);
    ready_.bytes.append_big_endian(uint64_t{(message.left + fragment_bytes - 1) / fragment_bytes});
    if (is_first) ready_.bytes.push_back(no_cached_atoms);
    message.cursor.transfer(message.body, count, ready_);
    message.left -= count;
    return count;
}

}  // namespace purlin::distribution
