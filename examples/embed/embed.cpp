// Two nodes in one program. On one, a supervised C++ actor has Erlang square numbers, and publishes the
// squares on a channel. On the other, a subscriber prints them.

#include <iostream>
#include <purlin/purlin.hpp>
#include <random>

using namespace std::chrono_literals;

int main() {
    std::random_device random;
    const std::string cookie = std::to_string(random()) + std::to_string(random()) + std::to_string(random());
    purlin::Node near({.cluster = purlin::ClusterOptions{.cookie = cookie}});
    purlin::Node far({.cluster = purlin::ClusterOptions{.join = {near.address()}, .cookie = cookie}});

    purlin::ChannelSupervisor near_channels(near);
    purlin::ChannelSupervisor far_channels(far);
    const purlin::Channel squares = near_channels.open("squares").value();
    purlin::Subscription subscription = far_channels.open("squares").value().subscribe().value();

    near.load_source("-module(arithmetic). -export([square/1]). square(N) when N >= 0 -> N * N.");

    // A restart gives the actor a fresh copy of this lambda, and so sets `handled` back to 0.
    purlin::Props<int> squarer([&, handled = 0](purlin::Context<int>& context, int number) mutable {
        const purlin::Term square = near.call("arithmetic", "square", number);  // throws if Erlang raises
        squares.publish(square).value();
        context.reply(++handled);
    });
    squarer.named("squarer").with_strategy(
        purlin::GuardianStrategy::one_for_one([](const purlin::FailureInfo& failure) {
            std::cout << "restarting " << failure.path.back() << " after " << failure.reason.to_string()
                      << '\n';
            return purlin::Directive::restart;
        }));

    purlin::ActorSystem actors(near);
    const purlin::ActorRef<int> actor = actors.spawn(squarer);
    actor.tell(3);
    actor.tell(-1);
    const int handled = actor.ask<int>(4, 60s);
    std::cout << "handled since the restart: " << handled << '\n';

    int sum = 0;
    for (int count = 0; count < 2; ++count) {
        const int square = subscription.receive(60s).value().value.as<int>();
        std::cout << "the other node received " << square << '\n';
        sum += square;
    }
    return sum == 25 && handled == 1 ? 0 : 1;
}
