#include "vm/scheduler/run_queue.hpp"

#include <catch2/catch.hpp>
#include <deque>

#include "vm/assembly.hpp"
#include "vm/process/native.hpp"

namespace purlin::vm {
namespace {

struct Computers {
    explicit Computers(size_t count) {
        while (processes.size() < count) queue.push(processes.emplace_back(*runtime));
    }
    /// Runs the next process for as long as it is first, and gives its number of slices.
    size_t turn() {
        Process* const first = running ? running : queue.pop();
        size_t slices = 0;
        for (running = first; running == first; running = queue.pop()) {
            queue.push_after_slice(*first, true);
            ++slices;
        }
        return slices;
    }
    void compute_for_long() {
        for (size_t i = 0; i < 40 * processes.size(); ++i) turn();
    }

    std::unique_ptr<Runtime> runtime = make_runtime({}, NativeTable());
    std::deque<Process> processes;
    RunQueue queue;
    Process* running = nullptr;
};

TEST_CASE("processes get longer turns only once all of them have computed for long") {
    Computers few(3);
    CHECK(few.turn() == 1);
    few.compute_for_long();
    CHECK(few.turn() == 64);

    few.queue.push(few.processes.emplace_back(*few.runtime));
    CHECK(few.turn() == 1);
}

TEST_CASE("a round of many computing processes stays short") {
    Computers many(129);
    many.compute_for_long();
    CHECK(many.turn() == 2);
}

}  // namespace
}  // namespace purlin::vm
