// Counts every lock that each scheduler takes, to show that none lies on the path of them all.

#include <pthread.h>

#include <array>
#include <catch2/catch.hpp>
#include <unordered_map>

#include "tests/vm/scripted_node.hpp"
#include "vm/process/process_table.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/world/linux/linux_world.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming): the
// linker's names
extern "C" int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
extern "C" int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
    if (purlin::vm::lock_observer) purlin::vm::lock_observer(mutex);
    return __real_pthread_mutex_lock(mutex);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,readability-identifier-naming)

namespace purlin::vm {
namespace {

constexpr size_t rounds_each = 8000;

thread_local constinit bool is_counting = false;  // never on the threads of other tests' nodes
std::array<std::unordered_map<const void*, size_t>, 2> turns;
std::array<std::atomic<size_t>, 2> rounds;

void count_turn(const void* lock) {
    if (!is_counting) return;
    const size_t scheduler = SchedulerPool::current_id() - 1;
    if (rounds.at(scheduler) < rounds_each) ++turns.at(scheduler)[lock];
}

// Before any test has started a thread.
[[maybe_unused]] const auto observer = lock_observer = count_turn;

/// Whether more are wanted.
Term count_round(Process& /*self*/) {
    is_counting = true;
    ++rounds.at(SchedulerPool::current_id() - 1);
    return Term::boolean(rounds[0] < rounds_each || rounds[1] < rounds_each);
}

/// How often the less eager of two schedulers took the lock that they share most, for each round of `work`. A
/// process's own inbox is not counted.
double shared_turns_in(const std::string& work) {
    turns = {};
    rounds[0] = rounds[1] = 0;
    NativeTable natives;
    natives.add<count_round>("counted", "round");
    RuntimeOptions options = RuntimeOptions::from_environment();
    options.schedulers = 2;
    options.jit = JitMode::off;
    auto node = start_node(std::make_unique<LinuxWorld>(),
                           R"(
        {ok, Tokens, _} = erl_scan:string("loop() -> )" +
                               work + R"(, counted:round() andalso loop()."),
        {ok, Loop} = erl_parse:parse_form(Tokens),
        {ok, _, Beam} = compile:forms([{attribute, 1, module, work}, {attribute, 1, export, [{loop, 0}]}, Loop]),
        {module, work} = code:load_binary(work, "work", Beam),
        Workers = [spawn_monitor(work, loop, []) || _ <- lists:seq(1, 8)],
        [receive {'DOWN', Ref, _, _, Why} -> normal = Why end || {_, Ref} <- Workers])",
                           natives, options);
    const int status = node->wait_for_halt().status;
    node->stop();
    node->processes().store().for_each([](Process& process) { turns[0].erase(&process.inbox.lock); });
    node.reset();
    REQUIRE(status == 0);
    size_t most = 0;
    for (const auto& [lock, count] : turns[0]) most = std::max(most, std::min(count, turns[1][lock]));
    return static_cast<double>(most) / rounds_each;
}

TEST_CASE("spawning, sending, timers and exiting take no lock that all schedulers need") {
    CHECK(shared_turns_in("Me = self(), {_, Ref} = spawn_monitor(fun() -> Me ! hello end), "
                          "Timer = erlang:send_after(1000, Me, late), "
                          "receive hello -> ok after 60000 -> ok end, erlang:cancel_timer(Timer), "
                          "receive {'DOWN', Ref, _, _, _} -> ok end") < 0.75);
}

TEST_CASE("the count finds a lock that all schedulers need") {
    CHECK(shared_turns_in("erlang:module_loaded(lists)") > 0.9);
}

}  // namespace
}  // namespace purlin::vm
