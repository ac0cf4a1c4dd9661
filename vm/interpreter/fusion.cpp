// Pairs of instructions that run as one, saving a dispatch.

#include "vm/interpreter/entry_points.hpp"
#include "vm/interpreter/quick_ops.hpp"

namespace purlin::vm {
namespace {

using namespace quick;
using enum Operand::Kind;

/// Every pair of a `Firsts` and a `Seconds` gets a handler, so both lists hold only the most frequent.
template <typename... Members>
struct Family {
    /// The index of the member that `handler` runs; the size if there is none.
    static size_t find(Handler handler) {
        static constexpr Handler handlers[] = {handle<Members>...};
        size_t index = 0;
        while (index < size && handlers[index] != handler) ++index;
        return index;
    }
    static constexpr size_t size = sizeof...(Members);
};

using Firsts = Family<Move<x, x>, Move<x, y>, Move<y, x>, Move<constant, x>, GetField<x, x>, GetField<x, y>,
                      Allocate, Deallocate, IsType<TypeTest::cons, x>, HasHeader<x, false>,
                      HasHeader<x, true>, IsWord<true, x>, GetList<x, x, x>>;
using Seconds =
    Family<Move<x, x>, Move<x, y>, Move<y, x>, Move<constant, x>, GetField<x, x>, GetField<x, y>, Allocate,
           Deallocate, GetList<x, x, x>, IsWord<true, x>, Call<false>, Call<true>, CallExport<false>, Return>;

template <typename First, typename... Members>
constexpr std::array<Handler, sizeof...(Members)> row(Family<Members...> /*seconds*/) {
    return {handle<Fused<First, Members>>...};
}
template <typename... Members>
constexpr auto all_pairs(Family<Members...> /*firsts*/) {
    return std::array{row<Members>(Seconds())...};
}

}  // namespace

void fuse_with_previous(const Instruction& second) {
    static constexpr auto pairs = all_pairs(Firsts());
    const Instruction& first = (&second)[-1];
    // Both have run by now, so the JIT still learns exactly which instructions ever do.
    const size_t column = Seconds::find(second.handler());
    if (column == Seconds::size) return;
    if (const size_t row = Firsts::find(first.handler()); row != Firsts::size)
        first.set_handler(pairs[row][column]);
}

}  // namespace purlin::vm
