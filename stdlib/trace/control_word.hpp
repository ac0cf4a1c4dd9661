#pragma once

#include <atomic>
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// The word that match specifications read with get_tcw and write with set_tcw.
struct TraceControlWord final : vm::Service {
    explicit TraceControlWord(vm::Runtime& /*runtime*/) {}

    std::atomic<uint32_t> value = 0;
};

}  // namespace purlin::stdlib
