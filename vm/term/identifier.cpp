#include "vm/term/identifier.hpp"

#include <atomic>

namespace purlin::vm {

namespace {

constexpr uint64_t block = references_in_a_run;
std::atomic<uint64_t> next_block = 0;

}  // namespace

void start_references_at(uint64_t number) {
    uint64_t seen = next_block;
    while (seen < number / block * block && !next_block.compare_exchange_weak(seen, number / block * block)) {
    }
}

Term make_ref() {
    thread_local uint64_t next = 0;
    if (next % block == 0) next = next_block.fetch_add(block, std::memory_order_relaxed);
    return Term::plain_ref(next++);
}

}  // namespace purlin::vm
