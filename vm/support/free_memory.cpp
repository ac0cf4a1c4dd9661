#include "vm/support/free_memory.hpp"

#include <malloc.h>

#include "vm/support/block_cache.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::vm {
namespace {

// Where another allocator has replaced glibc's, the first trim sets that up, which no two threads may do at
// once.
[[maybe_unused]] const int first_trim = malloc_trim(0);

SpinLock lock;
int prompt_returns = 0;

void count_prompt_returns(int change) {
    if (!allocator_hooks.set_prompt) return;
    const SpinGuard guard(lock);
    prompt_returns += change;
    allocator_hooks.set_prompt(prompt_returns != 0);
}

}  // namespace

PromptReturn::PromptReturn() { count_prompt_returns(1); }
PromptReturn::~PromptReturn() { count_prompt_returns(-1); }

void give_back_free_memory() {
    const PromptReturn prompt;
    empty_block_cache();
    if (allocator_hooks.collect)
        allocator_hooks.collect();
    else
        malloc_trim(0);
}

}  // namespace purlin::vm
