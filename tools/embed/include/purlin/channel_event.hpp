#pragma once

#include "purlin/standard.hpp"
// The check of the standard comes first.
#include <expected>

#include "purlin/node.hpp"

// What channels give back: errors, and the events of a subscription.

namespace purlin {

/// Each kind can be named as ChannelError::NAME.
struct ChannelError {
    enum class Kind : uint8_t {
        not_found,  // the channel has been closed
        schema,
        restart_disabled,
        restart_budget_exhausted,
        payload_too_large,
        bad_option,
        timeout,
        lost,  // a node went without acknowledging
    };
    using enum Kind;
    // These are no enumerators, so that a switch over those stays complete.
    static constexpr Kind no_subscribers{8}, bad_pattern{9}, not_durable{10}, no_home{11}, several_homes{12},
        no_store{13}, other_home{14}, home_away{15}, store{16}, not_subscribed{17}, bad_offset{18};

    Kind kind;
    std::string message;
};

template <typename T>
using ChannelResult = std::expected<T, ChannelError>;

using ChannelHeaders = std::vector<std::pair<std::string, std::string>>;

/// Each kind can be named as ChannelEvent::NAME.
struct PURLIN_API ChannelEvent {
    enum class Kind : uint8_t {
        message,  // the value is the payload
        dropped,  // how many messages
        gap,      // the node that was lost
        closed,   // why; nothing follows
    };
    using enum Kind;
    /// Stored messages cannot be read. The value is a map of `file`, `first` and `last`.
    static constexpr Kind damaged{4};

    /// Acknowledges a stored message, and returns once that is on disk. Any thread may call it.
    [[nodiscard]] ChannelResult<void> ack() const;
    /// Answers a request; the error is `no_subscribers` if this is none.
    [[nodiscard]] ChannelResult<void> reply(const Term& answer) const;

    /// For `auto [kind, value] = event`.
    template <size_t Index>
    auto get() const {
        return std::get<Index>(std::tie(kind, value));
    }

    Kind kind;
    Term value;
    /// Under a pattern, a message has its own channel's name, and a report has the pattern.
    std::string channel{};
    /// Of a message that was read from a store.
    std::optional<uint64_t> offset{};
    /// Empty unless it is a request.
    std::string reply_to{};
    ChannelHeaders headers{};
    /// The process that received it, and its node.
    Term subscriber{};
    Node* node = nullptr;
};

}  // namespace purlin

template <>
struct std::tuple_size<purlin::ChannelEvent> : std::integral_constant<size_t, 2> {};
template <size_t Index>
struct std::tuple_element<Index, purlin::ChannelEvent>
    : std::tuple_element<Index, std::tuple<purlin::ChannelEvent::Kind, purlin::Term>> {};
