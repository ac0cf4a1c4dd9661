#include "vm/term/short_runs.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include <bit>

#include "vm/term/layout.hpp"

namespace purlin::vm {

constexpr ShortRuns portable_runs = {
    .find =
        [](const Term* words, size_t count, Term wanted) {
            size_t index = 0;
            while (index < count && words[index] != wanted) ++index;
            return index;
        },
    .copy = copy_words,
    .insert =
        [](Term* to, const Term* from, size_t count, size_t place, Term inserted) {
            for (size_t i = 0; i + 1 < count; ++i) to[i + (i >= place ? 1 : 0)] = from[i];
            to[place] = inserted;
        },
    .omit =
        [](Term* to, const Term* from, size_t count, size_t place) {
            for (size_t i = 0; i < count; ++i) to[i] = from[i + (i >= place ? 1 : 0)];
        },
};

// NOLINTBEGIN(portability-simd-intrinsics): the portable ones are above
#if defined(__x86_64__)
namespace {

#pragma clang attribute push([[gnu::target("avx512f,bmi2")]], apply_to = function)

constexpr size_t lanes = 8;

uint64_t first(size_t count) { return (uint64_t{1} << count) - 1; }
__mmask8 part(uint64_t mask, size_t at) { return static_cast<__mmask8>(mask >> at); }

size_t find(const Term* words, size_t count, Term wanted) {
    const __m512i copies = _mm512_set1_epi64(static_cast<int64_t>(wanted.raw()));
    uint64_t found = 0;
    for (size_t at = 0; at < ShortRuns::max_count; at += lanes) {
        const __m512i some = _mm512_maskz_loadu_epi64(part(first(count), at), words + at);
        found |= uint64_t{_mm512_cmpeq_epi64_mask(some, copies)} << at;
    }
    return static_cast<size_t>(std::countr_zero(found | ~first(count)));
}

/// Word `i` comes from `near[i]` or `far[i]`, as the masks say, and is otherwise `filler`.
void gather(Term* to, size_t count, const Term* near, uint64_t is_near, const Term* far, uint64_t is_far,
            Term filler) {
    const __m512i fillers = _mm512_set1_epi64(static_cast<int64_t>(filler.raw()));
    const auto write = [&](size_t at) __attribute__((target("avx512f,bmi2"))) {
        const __m512i some = _mm512_mask_loadu_epi64(fillers, part(is_near, at), near + at);
        _mm512_mask_storeu_epi64(to + at, part(first(count), at),
                                 _mm512_mask_loadu_epi64(some, part(is_far, at), far + at));
    };
    write(0);
    write(lanes);
    if (count <= 2 * lanes) return;
    write(2 * lanes);
    write(3 * lanes);
}

void copy(Term* to, const Term* from, size_t count) {
    gather(to, count, from, first(count), from, 0, Term());
}

void insert(Term* to, const Term* from, size_t count, size_t place, Term inserted) {
    gather(to, count, from, first(place), from - 1, first(count) & ~first(place + 1), inserted);
}

void omit(Term* to, const Term* from, size_t count, size_t place) {
    gather(to, count, from, first(place), from + 1, first(count) & ~first(place), Term());
}

#pragma clang attribute pop

bool has_masks() {
    __builtin_cpu_init();
    // Where these first came, before VBMI2, using them slowed the whole core.
    return __builtin_cpu_supports("avx512vbmi2") && __builtin_cpu_supports("bmi2");
}

}  // namespace

[[gnu::init_priority(101)]] const ShortRuns short_runs =
    has_masks() ? ShortRuns{find, copy, insert, omit} : portable_runs;
#else
const ShortRuns short_runs = portable_runs;
#endif
// NOLINTEND(portability-simd-intrinsics)

}  // namespace purlin::vm
