// See ./actors.

#include <purlin/purlin.hpp>

#include "actors_main.hh"

using Actor = purlin::ActorRef<int>;
using Context = purlin::Context<int>;
using Props = purlin::Props<int>;

int main(int /*argc*/, char** argv) {
    const std::string work = argv[1];
    const int count = std::stoi(argv[2]);
    Measurement measurement;
    std::vector<Actor> actors;
    purlin::ActorSystem system;

    if (work == "ping_pong") {
        actors.push_back(system.spawn(Props([&](Context&, int left) { actors[1].tell(left - 1); })));
        actors.push_back(system.spawn(Props([&](Context&, int left) {
            if (left == 0)
                measurement.finish();
            else
                actors[0].tell(left);
        })));
        measurement.start();
        actors[1].tell(count);
    } else if (work == "fan_in") {
        const Actor sink = system.spawn(Props([&, left = count](Context&, int) mutable {
            if (--left == 0) measurement.finish();
        }));
        const Props sender([sink](Context&, int share) {
            for (int number = 0; number < share; ++number) sink.tell(number);
        });
        for (int index = 0; index < senders; ++index) actors.push_back(system.spawn(sender));
        measurement.start();
        for (const Actor& actor : actors) actor.tell(count / senders);
    } else {
        Props idle([](Context&, int) {});
        idle.on_start([&](Context&) { measurement.count_to(count); });
        actors.reserve(count);
        measurement.start();
        for (int index = 0; index < count; ++index) actors.push_back(system.spawn(idle));
    }
    measurement.report();
}
