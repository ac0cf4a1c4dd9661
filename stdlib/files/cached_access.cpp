#include "stdlib/files/cached_access.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>

#include "stdlib/files/file_support.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

Descriptor open_cached(const char* path, int flags) {
    open_how how{.flags = static_cast<uint64_t>(flags | O_CLOEXEC), .resolve = RESOLVE_CACHED};
    return Descriptor(static_cast<int>(syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how)));
}

bool is_local_type(const struct statfs& system) {
    constexpr long local_types[] = {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC,       BTRFS_SUPER_MAGIC,
                                    F2FS_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, TMPFS_MAGIC};
    return std::ranges::count(local_types, system.f_type) != 0;
}

ssize_t read_cached(int file, std::span<uint8_t> room, off_t offset) {
    const iovec vector{room.data(), room.size()};
    return preadv2(file, &vector, 1, offset, RWF_NOWAIT);
}

}  // namespace

std::optional<bool> CachedAccess::is_local(dev_t device) {
    const SpinGuard guard(lock_);
    for (const auto& [known, local] : devices_)
        if (known == device) return local;
    return std::nullopt;
}

bool CachedAccess::is_local(int file) {
    struct statfs system{};
    return fstatfs(file, &system) == 0 && is_local_type(system);
}

void CachedAccess::examine(const char* path, const struct stat& status) {
    struct statfs system{};
    // For a link, statfs would tell of the target.
    if (S_ISLNK(status.st_mode) || is_local(status.st_dev).has_value() || statfs(path, &system) != 0) return;
    const SpinGuard guard(lock_);
    devices_.emplace_back(status.st_dev, is_local_type(system));
}

std::optional<int> CachedAccess::stat(const char* path, bool follow_links, struct stat& status) {
    const Descriptor found = open_cached(path, O_PATH | (follow_links ? 0 : O_NOFOLLOW));
    if (!found) return errno == ENOENT ? std::optional(ENOENT) : std::nullopt;
    if (fstatat(found.get(), "", &status, AT_EMPTY_PATH | AT_STATX_DONT_SYNC) != 0) return std::nullopt;
    return is_local(status.st_dev).value_or(false) ? std::optional(0) : std::nullopt;
}

Term CachedAccess::read_file(Heap& heap, const char* path, const struct stat& status) {
    const auto size = static_cast<size_t>(status.st_size);
    if (!S_ISREG(status.st_mode) || size > max_read) return Term::none();
    const Descriptor file = open_cached(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    if (!file) return Term::none();
    // One byte more shows whether the file has been replaced or has grown since.
    Ref<Buffer> buffer = Buffer::allocate(size + 1);
    if (read_cached(file.get(), buffer->bytes(), 0) != status.st_size) return Term::none();
    return binary_of_start(heap, std::move(buffer), size);
}

Term CachedAccess::read(Heap& heap, int file, size_t count, off_t offset) {
    if (count > max_read) return Term::none();
    Ref<Buffer> buffer = Buffer::allocate(count);
    off_t size = 0;
    while (std::cmp_less(size, count)) {
        const ssize_t more = read_cached(file, buffer->bytes().subspan(static_cast<size_t>(size)),
                                         offset < 0 ? -1 : offset + size);
        if (more == 0) break;
        if (more < 0) {
            if (offset < 0 && size != 0) lseek(file, -size, SEEK_CUR);
            return Term::none();
        }
        size += more;
    }
    return binary_of_start(heap, std::move(buffer), static_cast<size_t>(size));
}

}  // namespace purlin::stdlib
