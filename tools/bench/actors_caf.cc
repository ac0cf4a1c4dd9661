// See ./actors.

#include <caf/all.hpp>

#include "actors_main.hh"

int main(int /*argc*/, char** argv) {
    const std::string work = argv[1];
    const int count = std::stoi(argv[2]);
    Measurement measurement;
    caf::actor_system_config config;
    caf::actor_system system(config);
    std::vector<caf::actor> actors;

    if (work == "ping_pong") {
        const auto pong = system.spawn([]() -> caf::behavior { return {[](int left) { return left - 1; }}; });
        actors = {pong, system.spawn([&, pong](caf::event_based_actor* self) -> caf::behavior {
                      return {[&, self, pong](int left) {
                          if (left == 0)
                              measurement.finish();
                          else
                              self->send(pong, left);
                      }};
                  })};
        measurement.start();
        caf::anon_send(actors[1], count);
    } else if (work == "fan_in") {
        const auto sink = system.spawn([&]() -> caf::behavior {
            return {[&, left = count](int) mutable {
                if (--left == 0) measurement.finish();
            }};
        });
        // An anonymous message spares CAF an answer to each.
        const auto sender = [sink]() -> caf::behavior {
            return {[sink](int share) {
                for (int number = 0; number < share; ++number) caf::anon_send(sink, number);
            }};
        };
        for (int index = 0; index < senders; ++index) actors.push_back(system.spawn(sender));
        measurement.start();
        for (const auto& actor : actors) caf::anon_send(actor, count / senders);
    } else {
        const auto idle = [&]() -> caf::behavior {
            measurement.count_to(count);
            return {[](int) {}};
        };
        actors.reserve(count);
        measurement.start();
        for (int index = 0; index < count; ++index) actors.push_back(system.spawn(idle));
    }
    measurement.report();
    for (const auto& actor : actors) caf::anon_send_exit(actor, caf::exit_reason::user_shutdown);
}
