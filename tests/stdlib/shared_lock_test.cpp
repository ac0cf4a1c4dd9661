#include "stdlib/ets/shared_lock.hpp"

#include <catch2/catch.hpp>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

namespace purlin::stdlib::ets {
namespace {

TEST_CASE("a rare writer excludes readers that have been reading for long") {
    SharedLock lock;
    SharedLock other;
    size_t first = 0;
    size_t second = 0;
    std::atomic<size_t> torn = 0;
    constexpr size_t writes_each = 200;
    const auto work = [&] {
        for (size_t turn = 1; turn <= 2000 * writes_each; ++turn) {
            if (turn % 2000 == 0) {
                const std::scoped_lock writing(lock);
                ++first;
                for (int wait = 0; wait < 50; ++wait) vm::cpu_relax();
                ++second;
                continue;
            }
            const std::shared_lock reading(turn % 3 == 0 ? other : lock);
            const std::shared_lock reading_too =
                turn % 3 == 0 ? std::shared_lock(lock) : std::shared_lock<SharedLock>();
            if (first != second) ++torn;
        }
    };
    std::vector<std::jthread> threads(3);
    for (std::jthread& thread : threads) thread = std::jthread(work);
    threads.clear();
    CHECK(torn == 0);
    CHECK(second == 3 * writes_each);
}

}  // namespace
}  // namespace purlin::stdlib::ets
