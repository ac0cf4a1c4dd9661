// Prints the seconds that argv[1] round trips between two actors take; see ./actors.

#include <future>
#include <iostream>
#include <purlin/purlin.hpp>

int main(int /*argc*/, char** argv) {
    purlin::ActorSystem system;
    std::promise<void> done;
    std::optional<purlin::ActorRef<int>> ping;
    const auto pong = system.spawn(purlin::Props<int>([&](purlin::Context<int>&, int left) { ping->tell(left - 1); }));
    ping = system.spawn(purlin::Props<int>([&](purlin::Context<int>&, int left) {
        if (left == 0)
            done.set_value();
        else
            pong.tell(left);
    }));

    const auto start = std::chrono::steady_clock::now();
    ping->tell(std::stoi(argv[1]));
    done.get_future().wait();
    std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << '\n';
}
