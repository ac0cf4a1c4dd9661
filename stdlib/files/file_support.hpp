#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "stdlib/os/posix_error.hpp"
#include "vm/process/native.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

/// As a native's parameter, what prim_file:internal_name2native/1 made of a file name.
struct Path {
    const char* text;
};

/// `ok` for a system call that returned 0, else {error, Posix} from errno.
inline vm::Term ok_or_errno(vm::Process& self, int returned) {
    return returned == 0 ? vm::atom::ok : posix_error(self.heap(), errno);
}

/// Counts a system call that a scheduler makes itself, and the bytes that it copies, as reductions.
inline void charge_for_call(vm::Process& self, size_t bytes) {
    self.consume(100 + std::min<size_t>(bytes / 256, 4000));
}

/// The descriptor behind one of prim_file's references; null for any other term, or a closed file.
std::shared_ptr<vm::Descriptor> descriptor_of_file(vm::Term reference);

/// A #file_info{} record, with times in POSIX seconds.
vm::Term make_file_info(vm::Heap& heap, const struct stat& status);

/// The first `size` bytes of `buffer`, copied if they would keep much more of it alive.
vm::Term binary_of_start(vm::Heap& heap, vm::Ref<vm::Buffer> buffer, size_t size);

/// Reads until there are `limit` bytes or the file ends: at `offset`, or if that is negative at the file's
/// own position. `expected` is the size to allocate first. Gives a binary, or none with errno set.
vm::Term read_binary(vm::Heap& heap, int descriptor, size_t limit, size_t expected, off_t offset = -1);

}  // namespace purlin::stdlib

template <>
struct purlin::vm::Parameter<purlin::stdlib::Path> {
    static bool accepts(Term term) {
        if (!term.is_binary()) return false;
        const BitSpan bits = Bitstring(term).bits();
        return bits.size != 0 && read_bits(bits.base, bits.offset + bits.size - 8, 8) == 0;
    }
    static stdlib::Path convert(Process& self, Term term) {
        return {Binary(self.heap(), term).text().data()};
    }
};
