#pragma once

#include "vm/process/work_meter.hpp"
#include "vm/term/compare.hpp"

// Ways to read an argument that several families of natives share.

namespace purlin::stdlib {
using namespace vm;  // NOLINT(google-build-using-namespace): natives are written in the VM's vocabulary

/// The length of a proper list, charged for; nothing for any other term.
inline std::optional<size_t> measure_list(WorkMeter& meter, Term list) {
    constexpr size_t stride = 1024;
    size_t length = 0;
    for (; list.is_cons(); list = list.tail())
        if (++length % stride == 0) meter.add(stride);
    meter.add(length % stride);
    return list.is_nil() ? std::optional(length) : std::nullopt;
}

inline bool is_small_in(Term term, int64_t low, int64_t high) {
    return term.is_small() && term.small_value() >= low && term.small_value() <= high;
}

/// Unicode character data as a UTF-8 binary; none if it is anything else.
Term characters_to_utf8(Heap& heap, Term data);

}  // namespace purlin::stdlib
