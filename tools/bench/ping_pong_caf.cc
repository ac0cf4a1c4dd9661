// Prints the seconds that argv[1] round trips between two actors take; see ./actors.

#include <caf/all.hpp>
#include <future>
#include <iostream>

int main(int /*argc*/, char** argv) {
    caf::actor_system_config config;
    caf::actor_system system(config);
    std::promise<void> done;
    const auto pong = system.spawn([]() -> caf::behavior { return {[](int left) { return left - 1; }}; });
    const auto ping = system.spawn([&](caf::event_based_actor* self) -> caf::behavior {
        return {[&done, self, pong](int left) {
            if (left == 0)
                done.set_value();
            else
                self->send(pong, left);
        }};
    });

    const auto start = std::chrono::steady_clock::now();
    caf::anon_send(ping, std::stoi(argv[1]));
    done.get_future().wait();
    std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << '\n';
    for (const auto& actor : {ping, pong}) caf::anon_send_exit(actor, caf::exit_reason::user_shutdown);
}
