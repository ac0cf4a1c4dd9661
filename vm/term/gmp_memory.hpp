#pragma once

#include <array>
#include <cstddef>

namespace purlin::vm {

/// While one exists, a GMP function on this thread that cannot get memory throws std::bad_alloc, where it
/// would abort. GMP does not clean up as that passes, so the blocks that it took meanwhile and still has are
/// freed here.
class GmpMemory {
public:
    GmpMemory();
    ~GmpMemory();
    GmpMemory(const GmpMemory&) = delete;
    GmpMemory& operator=(const GmpMemory&) = delete;

    /// Leaves the blocks taken so far to the numbers that hold them.
    void keep() { count_ = 0; }

private:
    struct Hooks;

    GmpMemory* outer_;
    std::array<void*, 128> blocks_;  // GMP takes a few for each halving of its operands; any more would leak
    size_t count_ = 0;
};

}  // namespace purlin::vm
