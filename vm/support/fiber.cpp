#include "vm/support/fiber.hpp"

#include <boost/context/fiber.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>

#if __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#elif __has_feature(thread_sanitizer)
#include <sanitizer/tsan_interface.h>
#endif

namespace purlin::vm {
namespace {

namespace context = boost::context;

/// Mapping a stack costs more than most fibers run for, so each thread keeps its last one.
struct SpareStack {
    ~SpareStack() {
        if (stack.sp) allocator.deallocate(stack);
    }
    context::stack_context take() { return stack.sp ? std::exchange(stack, {}) : allocator.allocate(); }
    void give(context::stack_context used) {
        if (stack.sp)
            allocator.deallocate(used);
        else
            stack = used;
    }
    context::protected_fixedsize_stack allocator{Fiber::stack_bytes};
    context::stack_context stack;
};
thread_local SpareStack spare;

/// The Fiber owns its stack, so Boost has nothing to free.
struct BorrowedStack {
    void deallocate(context::stack_context& /*stack*/) const {}
};

/// Tells the sanitizers of each switch, without which they take the other stack's frames for errors.
struct Annotations {
#if __has_feature(address_sanitizer)
    void enter(const context::stack_context& stack) {
        __sanitizer_start_switch_fiber(&outer_fake, static_cast<char*>(stack.sp) - stack.size, stack.size);
    }
    void entered() { __sanitizer_finish_switch_fiber(inner_fake, &outer_bottom, &outer_size); }
    void leave(bool for_good) {
        __sanitizer_start_switch_fiber(for_good ? nullptr : &inner_fake, outer_bottom, outer_size);
    }
    void left() const { __sanitizer_finish_switch_fiber(outer_fake, nullptr, nullptr); }
    void* outer_fake = nullptr;
    void* inner_fake = nullptr;
    const void* outer_bottom = nullptr;
    size_t outer_size = 0;
#elif __has_feature(thread_sanitizer)
    ~Annotations() { __tsan_destroy_fiber(inner); }
    [[gnu::always_inline]] void enter(const context::stack_context& /*stack*/) {
        outer = __tsan_get_current_fiber();
        __tsan_switch_to_fiber(inner, 0);
    }
    void entered() {}
    void leave(bool /*for_good*/) {}
    [[gnu::always_inline]] void left() const { __tsan_switch_to_fiber(outer, 0); }
    void* inner = __tsan_create_fiber(0);
    void* outer = nullptr;
#else
    void enter(const context::stack_context& /*stack*/) {}
    void entered() {}
    void leave(bool /*for_good*/) {}
    void left() {}
#endif
};

struct Cancelled {};

}  // namespace

struct Fiber::State {
    Callback<void()> body;
    context::stack_context stack = spare.take();
    context::fiber inner;
    context::fiber outer;
    Annotations annotations;
    bool is_cancelled = false;
};

Fiber::Fiber(Callback<void()> body) : state_(std::make_unique<State>(std::move(body))) {
    State& state = *state_;
    const context::preallocated place(state.stack.sp, state.stack.size, state.stack);
    state.inner =
        context::fiber(std::allocator_arg, place, BorrowedStack(), [&state](context::fiber&& outer) {
            state.annotations.entered();
            state.outer = std::move(outer);
            try {
                if (!state.is_cancelled) state.body();
            } catch (const Cancelled&) {  // NOLINT(bugprone-empty-catch): the unwinding was the purpose
            }
            state.annotations.leave(true);
            return std::move(state.outer);
        });
}

Fiber::~Fiber() {
    state_->is_cancelled = true;
    while (state_->inner) resume();
#if __has_feature(address_sanitizer)
    __asan_unpoison_memory_region(static_cast<char*>(state_->stack.sp) - stack_bytes, stack_bytes);
#endif
    spare.give(state_->stack);
}

bool Fiber::resume() {
    State& state = *state_;
    state.annotations.enter(state.stack);
    state.inner = std::move(state.inner).resume();
    state.annotations.left();
    return !state.inner;
}

void Fiber::yield() {
    State& state = *state_;
    state.annotations.leave(false);
    state.outer = std::move(state.outer).resume();
    state.annotations.entered();
    if (state.is_cancelled) throw Cancelled();
}

}  // namespace purlin::vm
