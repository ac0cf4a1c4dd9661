#pragma once

#include <span>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// A process's frames: Y registers, catch markers and return addresses. It grows downwards, and nothing
/// points into it, so it can move.
class Stack {
public:
    /// Words below `limit` that are always there, for return addresses pushed without a test.
    static constexpr size_t slack = 4;

    Stack() = default;
    ~Stack() { release(); }
    Stack(const Stack&) = delete;
    Stack& operator=(const Stack&) = delete;

    /// Makes `top - limit` at least `words`.
    void reserve(size_t words) {
        if (top - limit < static_cast<ptrdiff_t>(words)) [[unlikely]]
            grow(words);
    }
    void push(Term term) {
        PURLIN_ASSERT_HOT(top > limit - slack);
        *--top = term;
    }
    /// Gives memory back if most of it is unused.
    void trim();
    void release();

    std::span<Term> words() const { return {top, end_}; }
    size_t capacity() const { return limit ? static_cast<size_t>(end_ - limit) + slack : 0; }
    void clear() { top = end_; }

    // Running code keeps `top` in a register and reads `limit` directly.
    Term* top = nullptr;
    Term* limit = nullptr;

private:
    void grow(size_t words);
    void resize(size_t capacity);

    Term* end_ = nullptr;
};

}  // namespace purlin::vm
