#pragma once

#include <deque>
#include <unordered_map>

#include "distribution/wire/flags.hpp"
#include "distribution/wire/rope.hpp"

namespace purlin::distribution {

/// Frames what a connection sends. Each sender's messages keep their order, but a large one goes out in
/// fragments, between which those of other senders pass.
class OutputQueue {
public:
    static constexpr size_t fragment_bytes = size_t{256} << 10;

    explicit OutputQueue(Flags flags = 0) : flags_(flags) {}

    /// Takes an encoded message, leaving `body` in an unspecified state.
    void push(vm::Term sender, Rope& body);
    void push_tick() { append_length(0); }
    /// Replaces the empty `batch` with what is to be written next. False if there is nothing.
    bool take(Rope& batch);

    /// The bytes that a further message of `sender` would wait behind.
    size_t backlog(vm::Term sender) const;
    size_t size() const { return ready_bytes_ + lane_bytes_; }

private:
    struct Waiting {
        Rope body;
        size_t left;
        RopeCursor cursor{};
        uint64_t sequence = 0;  // once its first fragment has gone
    };
    /// A large message, and what its sender has sent since.
    struct Lane {
        std::deque<Waiting> messages;
        size_t bytes = 0;
    };

    bool needs_fragments(size_t size) const {
        return size > fragment_bytes && (flags_ & flag::fragments) != 0;
    }
    void append_length(size_t length);
    void append_whole(const Rope& body, size_t size);
    size_t append_fragment(Waiting& message);
    void serve(Lane& lane);

    Flags flags_;
    Rope ready_;
    size_t ready_bytes_ = 0;
    std::unordered_map<vm::Word, Lane> lanes_;
    std::deque<vm::Word> turns_;
    size_t lane_bytes_ = 0;
    uint64_t last_sequence_ = 0;
};

}  // namespace purlin::distribution
