#pragma once

#include <sys/stat.h>

#include <optional>
#include <vector>

#include "vm/process/runtime.hpp"
#include "vm/support/spin_lock.hpp"
#include "vm/term/heap.hpp"

namespace purlin::stdlib {

/// File calls that the kernel can answer from its caches, made so that they fail rather than wait. A
/// scheduler tries them first, since a trip to the blocking pool costs many times the call itself.
class CachedAccess final : public vm::Service {
public:
    /// Longer reads go to the pool, as the copy alone would hold up other processes.
    static constexpr size_t max_read = size_t{1} << 20;

    explicit CachedAccess(vm::Runtime& /*runtime*/) {}

    /// 0 with `status` filled in, or ENOENT; nothing if that takes waiting.
    std::optional<int> stat(const char* path, bool follow_links, struct stat& status);
    /// The whole of the file that `status` describes; none if that takes waiting.
    static vm::Term read_file(vm::Heap& heap, const char* path, const struct stat& status);
    /// Up to `count` bytes of a regular file, at `offset` or if that is negative at the file's own position,
    /// with fewer only at its end. None, with nothing consumed, if that takes waiting.
    static vm::Term read(vm::Heap& heap, int file, size_t count, off_t offset);

    /// Whether an open file is on a file system that never waits for a server. For the pool.
    static bool is_local(int file);
    /// Learns whether the file system of `path`, which `status` describes, ever waits for a server. For the
    /// pool.
    void examine(const char* path, const struct stat& status);

private:
    std::optional<bool> is_local(dev_t device);

    vm::SpinLock lock_;
    std::vector<std::pair<dev_t, bool>> devices_;  // one for each file system that has been used
};

}  // namespace purlin::stdlib
