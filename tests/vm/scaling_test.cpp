// What must not grow with the number of processes, shown by counting.

#include <catch2/catch.hpp>

#include "tests/vm/scripted_node.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/reclaimer.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::vm {
namespace {

std::unique_ptr<Runtime> run(const std::string& expressions) {
    auto node = start_node(std::make_unique<LinuxWorld>(), expressions);
    REQUIRE(node->wait_for_halt().status == 0);
    node->stop();
    return node;
}

TEST_CASE("most spawns and exits take no lock that schedulers share") {
    const auto node = run(R"(
        [begin {_, Ref} = spawn_monitor(erlang, self, []), receive {'DOWN', Ref, _, _, _} -> ok end end
         || _ <- lists:seq(1, 4000)])");
    const uint64_t turns = node->processes().store().shared_turns();
    CHECK(turns > 0);
    CHECK(turns < 4000 / 20);
}

TEST_CASE("replacing a persistent term leaves sleeping processes asleep") {
    const auto node = run(R"(
        Sleepers = [spawn(timer, sleep, [infinity]) || _ <- lists:seq(1, 2000)],
        Until = fun Again(Holds) -> Holds() orelse begin timer:sleep(1), Again(Holds) end end,
        [Until(fun() -> process_info(P, status) =:= {status, waiting} end) || P <- Sleepers],
        [begin
             persistent_term:put(key, binary:copy(<<N>>, 8 bsl 20)),
             garbage_collect(),
             With = erlang:memory(binary),
             persistent_term:erase(key),
             Until(fun() -> erlang:memory(binary) < With - (4 bsl 20) end)
         end || N <- lists:seq(1, 8)])");
    const Reclaimer::Figures figures = node->service<Reclaimer>().figures();
    CHECK(figures.sweeps >= 8);
    CHECK(figures.visits < 3 * 2000);  // what the boot replaced may be older than they are
}

}  // namespace
}  // namespace purlin::vm
