#pragma once

#include "purlin/channel.hpp"

// Between the public types of channels and the terms of purlin_channel.

namespace purlin::embed {

inline constexpr std::string_view channels = "purlin_channel";

/// For {error, Reason}.
std::unexpected<ChannelError> failure(Node& node, const Term& outcome);
/// For `ok` or an error.
ChannelResult<void> result_of(Node& node, const Term& outcome);

Term options_of(const ChannelOptions& options, RestartPolicy by_default);
Term options_of(const SubscriptionOptions& options);
Term options_of(const AppendOptions& options);

/// From what purlin_host_channels:event/1 gives.
ChannelEvent event_of(Node& node, const Term& event);
StoredChannel stored_of(const Term& info);

}  // namespace purlin::embed
