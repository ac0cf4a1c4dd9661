#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <catch2/catch.hpp>
#include <csignal>
#include <fstream>
#include <sstream>

#include "vm/codegen/code_space.hpp"
#include "vm/process/run_state.hpp"
#include "vm/term/literal.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {
namespace {

template <typename Action>
bool breaks_invariant(Action action) {
    REQUIRE(checks_invariants);  // as tools/test arranges
    const pid_t child = fork();
    if (child == 0) {
        (void)std::signal(SIGABRT, [](int) { _exit(SIGABRT); });
        dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
        action();
        _exit(0);
    }
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child);
    return WIFEXITED(status) && WEXITSTATUS(status) == SIGABRT;
}

TEST_CASE("the verifier accepts a packed term, and refuses each way of damaging it") {
    Heap heap;
    const Term elsewhere = heap.make_tuple(Term::small(1));
    const Term term = heap.make_tuple(heap.make_string("ab"), elsewhere);
    std::vector<Term> block(packed_size(term, Literals::copy));
    Term* top = block.data();
    Handle* handles = nullptr;
    const Tuple packed(pack(term, top, handles, Literals::copy));
    const auto is_refused_with = [&](Term element) {
        return breaks_invariant([&] {
            packed.begin()[1] = element;
            verify_packed(block, Literals::copy);
        });
    };
    CHECK_FALSE(is_refused_with(Term::small(7)));
    CHECK(is_refused_with(elsewhere));
    CHECK(is_refused_with(Term::cons_at(block.data())));
    CHECK(is_refused_with(Term::boxed_at(packed[0].address())));
    CHECK(is_refused_with(Term::from_raw(make_header(Kind::tuple, block.size()))));
}

TEST_CASE("a pointer to a freed literal is caught") {
    Heap heap;
    Term literal = heap.make_string("gone");
    auto area = std::make_unique<LiteralArea>(std::span(&literal, 1));
    const auto verify = [&] { verify_term(literal, {}, Literals::share); };
    CHECK_FALSE(breaks_invariant(verify));
    area.reset();
    CHECK(breaks_invariant(verify));
}

TEST_CASE("a process changes state only along the arrows") {
    RunState state;
    state.await_message();
    CHECK(breaks_invariant([&] { state.block(); }));
    CHECK_FALSE(breaks_invariant([&] { state.wake(); }));
    state.begin_exit();
    CHECK(breaks_invariant([&] { state.wake(); }));
}

std::string protection_of(const void* address) {
    std::ifstream maps("/proc/self/maps");
    for (std::string line; std::getline(maps, line);) {
        uintptr_t begin = 0;
        uintptr_t end = 0;
        char dash = 0;
        std::string protection;
        std::istringstream(line) >> std::hex >> begin >> dash >> end >> protection;
        if (reinterpret_cast<uintptr_t>(address) - begin < end - begin) return protection.substr(0, 3);
    }
    return "unmapped";
}

TEST_CASE("published code lies where it can be run and cannot be written") {
    CodeSpace space;
    const std::array<uint8_t, 3> code{1, 2, 3};
    const uint8_t* place = space.reserve(code.size());
    space.publish(place, code);
    CHECK(std::ranges::equal(std::span(place, code.size()), code));
    CHECK(protection_of(place) == "r-x");
}

}  // namespace
}  // namespace purlin::vm
