#pragma once

#include <atomic>

#include "purlin/channel.hpp"

namespace purlin {

struct Subscription::State {
    static ChannelResult<Subscription> start(std::shared_ptr<Node> home, std::string name, bool by_pattern,
                                             const SubscriptionOptions& options);
    State(std::shared_ptr<Node> home, std::string name, bool by_pattern);
    ~State();

    std::shared_ptr<Node> node;
    std::string channel;
    bool is_pattern;
    std::atomic<bool> has_callback = false;
    Process subscriber;
};

}  // namespace purlin
