#include "stdlib/files/file_support.hpp"

#include <unistd.h>

#include <algorithm>

namespace purlin::stdlib {
using namespace vm;
namespace {

Term file_type(mode_t mode) {
    if (S_ISREG(mode)) return "regular"_atom;
    if (S_ISDIR(mode)) return "directory"_atom;
    if (S_ISLNK(mode)) return "symlink"_atom;
    return S_ISCHR(mode) || S_ISBLK(mode) ? "device"_atom : "other"_atom;
}

Term our_access(const struct stat& status) {
    const uid_t user = geteuid();
    mode_t mode = status.st_mode;
    if (user == 0)
        mode = S_IRWXO;
    else if (user == status.st_uid)
        mode >>= 6;
    else if (getegid() == status.st_gid || group_member(status.st_gid))
        mode >>= 3;
    if (mode & S_IROTH) return mode & S_IWOTH ? "read_write"_atom : "read"_atom;
    return mode & S_IWOTH ? "write"_atom : "none"_atom;
}

Ref<Buffer> resized(const Buffer& buffer, size_t used, size_t capacity) {
    Ref<Buffer> copy = Buffer::allocate(capacity);
    std::copy_n(buffer.data(), used, copy->data());
    return copy;
}

}  // namespace

Term make_file_info(Heap& heap, const struct stat& status) {
    const auto number = [&heap](auto value) { return heap.make_integer(value); };
    return heap.make_tuple("file_info"_atom, number(status.st_size), file_type(status.st_mode),
                           our_access(status), number(status.st_atime), number(status.st_mtime),
                           number(status.st_ctime), number(status.st_mode), number(status.st_nlink),
                           number(status.st_dev), number(status.st_rdev), number(status.st_ino),
                           number(status.st_uid), number(status.st_gid));
}

Term read_binary(Heap& heap, int descriptor, size_t limit, size_t expected, off_t offset) {
    constexpr size_t least_growth = 4096;
    Ref<Buffer> buffer = Buffer::allocate(std::min(limit, expected));
    size_t size = 0;
    while (size < limit) {
        if (size == buffer->capacity())
            buffer = resized(*buffer, size, std::min(limit, 2 * size + least_growth));
        const std::span<uint8_t> room = buffer->bytes().subspan(size);
        const ssize_t count =
            offset < 0 ? read(descriptor, room.data(), room.size())
                       : pread(descriptor, room.data(), room.size(), offset + static_cast<off_t>(size));
        if (count == 0 || (count < 0 && errno == EAGAIN && size != 0)) break;
        if (count < 0) return Term::none();
        size += static_cast<size_t>(count);
    }
    return binary_of_start(heap, std::move(buffer), size);
}

Term binary_of_start(Heap& heap, Ref<Buffer> buffer, size_t size) {
    if (size <= HeapBinary::max_bytes || size < buffer->capacity() / 2)
        return heap.make_binary(buffer->bytes().first(size));
    return heap.make_binary(std::move(buffer), 0, size);
}

}  // namespace purlin::stdlib
