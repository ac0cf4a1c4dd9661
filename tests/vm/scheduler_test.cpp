#include <catch2/catch.hpp>
#include <map>
#include <random>

#include "vm/process/dictionary.hpp"
#include "vm/support/fiber.hpp"
#include "vm/support/range_allocator.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

struct RecordingTimer final : Timer {
    Callback<void()> expire() override {
        return [this] { fired->push_back(number); };
    }
    std::vector<int>* fired = nullptr;
    int number = 0;
};

TEST_CASE("timers fire by deadline and then in the order of arming, unless cancelled") {
    std::mt19937 random(1);
    std::vector<int> fired;
    std::vector<RecordingTimer> timers(500);
    TimerQueue queue([](Nanoseconds) {});
    std::multimap<Nanoseconds, int> expected;
    int number = 0;
    for (RecordingTimer& timer : timers) {
        timer.fired = &fired;
        timer.number = number++;
        const auto deadline = static_cast<Nanoseconds>(1 + random() % 50);
        queue.arm(timer, deadline);
        if (timer.number % 3 != 0) expected.emplace(deadline, timer.number);
    }
    for (size_t i = 0; i < timers.size(); i += 3) REQUIRE(queue.cancel(timers[i]));
    queue.fire_due(50);
    std::vector<int> order;
    for (const auto& entry : expected) order.push_back(entry.second);
    CHECK(fired == order);
    CHECK(queue.next_deadline() == never);
}

TEST_CASE("timers that different schedulers armed fire in one order, and move with their owner") {
    std::vector<int> fired;
    std::vector<RecordingTimer> timers(30);
    TimerQueue queue([](Nanoseconds) {}, 3);
    int number = 0;
    for (RecordingTimer& timer : timers) {
        timer.fired = &fired;
        timer.number = number++;
        for (const Nanoseconds deadline : {1000 - number, number}) {
            this_shard = static_cast<size_t>(deadline % 3) + 1;
            queue.arm(timer, deadline);
        }
    }
    this_shard = 0;
    CHECK(queue.next_deadline() == 1);
    queue.fire_due(10);
    CHECK(fired.size() == 10);
    queue.fire_due(2000);
    CHECK(fired.size() == timers.size());
    CHECK(std::ranges::is_sorted(fired));
}

TEST_CASE("freed ranges join up, and only pages that are wholly free go back") {
    constexpr size_t page = 100;
    RangeAllocator ranges(3 * page);
    for (const size_t offset : {0, 80, 160}) REQUIRE(ranges.take(80) == offset);
    CHECK_FALSE(ranges.take(80));
    CHECK(ranges.give_back({80, 80}, page).size == 0);
    const RangeAllocator::Range first = ranges.give_back({0, 80}, page);
    CHECK(std::pair(first.offset, first.size) == std::pair(size_t{0}, page));
    CHECK(ranges.give_back({160, 80}, page).size == 2 * page);
    CHECK(ranges.take(3 * page) == 0);
}

TEST_CASE("destroying a fiber part-way unwinds its stack") {
    const auto held = std::make_shared<int>();
    std::unique_ptr<Fiber> fiber = std::make_unique<Fiber>([&] {
        const std::vector<std::shared_ptr<int>> on_its_stack{held};
        fiber->yield();
        FAIL("it ran on");
    });
    REQUIRE_FALSE(fiber->resume());
    CHECK(held.use_count() == 2);
    fiber.reset();
    CHECK(held.use_count() == 1);
}

TEST_CASE("a dictionary agrees with a map through random puts and erasures") {
    std::mt19937 random(2);
    Dictionary dictionary;
    std::map<Word, Term> model;
    for (int step = 0; step < 20000; ++step) {
        const Term key = Term::small(random() % 200);
        const Term previous = model.contains(key.raw()) ? model[key.raw()] : Term::none();
        if (random() % 2 == 0) {
            REQUIRE(dictionary.put(key, model[key.raw()] = Term::small(step)).raw() == previous.raw());
        } else {
            model.erase(key.raw());
            REQUIRE(dictionary.erase(key).raw() == previous.raw());
        }
    }
}

}  // namespace
}  // namespace purlin::vm
