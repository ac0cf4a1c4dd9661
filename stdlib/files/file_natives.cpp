// The natives of prim_file that open a file or take an open one.

#include <fcntl.h>

#include <array>
#include <bit>
#include <climits>

#include "stdlib/files/cached_access.hpp"
#include "stdlib/files/file_natives.hpp"
#include "stdlib/files/file_support.hpp"
#include "stdlib/files/write_pace.hpp"
#include "stdlib/os/byte_queue.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/mounts.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// A call in progress shares the descriptor, so closing never lets its number be reused under that call.
class File final : public Resource {
public:
    using Share = std::shared_ptr<Descriptor>;

    Share share() {
        const SpinGuard guard(lock_);
        return descriptor_;
    }
    Share replace(Share descriptor) {
        const SpinGuard guard(lock_);
        return std::exchange(descriptor_, std::move(descriptor));
    }

    std::atomic<bool> is_regular = false;
    std::atomic<bool> buffers_writes = false;  // in the kernel's cache, for a local disk
    WritePace pace;

private:
    SpinLock lock_;
    Share descriptor_;
};

/// The files that a process has opened, which close when it ends.
class OwnedFiles final : public Attachment {
public:
    File& add() {
        if (files_.size() == files_.capacity()) {
            std::erase_if(files_, [](const Ref<File>& file) { return !file->share(); });
            files_.reserve(2 * files_.size());
        }
        return *files_.emplace_back(make_resource<File>());
    }
    void on_exit(Process& /*self*/, Term /*reason*/) override {
        for (const Ref<File>& file : files_) file->replace(nullptr);
    }

private:
    std::vector<Ref<File>> files_;
};

int open_flags(List modes) {
    bool reads = false;
    bool writes = false;
    int flags = O_CLOEXEC | O_NOCTTY;
    for (const Term mode : modes) {
        reads |= mode == "read"_atom;
        writes |= mode == "write"_atom || mode == "append"_atom || mode == "exclusive"_atom;
        if (mode == "append"_atom) flags |= O_APPEND;
        if (mode == "exclusive"_atom) flags |= O_EXCL;
        if (mode == "sync"_atom) flags |= O_SYNC;
        if (mode == "directory"_atom) flags |= O_DIRECTORY;
    }
    if (!writes || (flags & O_DIRECTORY)) return flags | O_RDONLY;
    if (reads) return flags | O_RDWR | O_CREAT;
    return flags | O_WRONLY | O_CREAT | (flags & O_APPEND ? 0 : O_TRUNC);
}

Term adopt(Process& self, File& file, Descriptor descriptor) {
    file.replace(std::make_shared<Descriptor>(std::move(descriptor)));
    return self.heap().make_tuple(atom::ok, file.to_term(self.heap()));
}

int open_path(Path path, int flags) {
    const MountedFile* mounted = find_mounted(path.text);
    if (!mounted) return open(path.text, flags, DEFFILEMODE);
    errno = S_ISDIR(mounted->mode) ? EISDIR : EROFS;
    return S_ISREG(mounted->mode) && (flags & O_ACCMODE) == O_RDONLY ? open_mounted(*mounted) : -1;
}

Result open_file(Process& self, Path path, List modes) {
    const Ref file(self.attachment<OwnedFiles>().add());
    return run_blocking(self, [&self, file, path, flags = open_flags(modes)]() -> Result {
        Descriptor descriptor(open_path(path, flags));
        struct stat status{};
        if (!descriptor || fstat(descriptor.get(), &status) != 0) return posix_error(self.heap(), errno);
        if (S_ISDIR(status.st_mode) && !(flags & O_DIRECTORY)) return posix_error(self.heap(), EISDIR);
        file->is_regular = S_ISREG(status.st_mode);
        file->buffers_writes = file->is_regular && (flags & O_ACCMODE) != O_RDONLY && !(flags & O_SYNC) &&
                               CachedAccess::is_local(descriptor.get());
        return adopt(self, *file, std::move(descriptor));
    });
}

Term adopt_descriptor(Process& self, size_t number) {
    if (number > INT_MAX || fcntl(static_cast<int>(number), F_GETFD) < 0)
        return posix_error(self.heap(), EBADF);
    return adopt(self, self.attachment<OwnedFiles>().add(), Descriptor(static_cast<int>(number)));
}

Term close_file(Process& self, File& file) {
    const File::Share descriptor = file.replace(nullptr);
    if (!descriptor) return posix_error(self.heap(), EINVAL);
    return descriptor.use_count() == 1 ? ok_or_errno(self, close(descriptor->release())) : atom::ok;
}

/// Makes a native of `Operation`, whose second parameter is the descriptor of a file that is still open.
template <auto Operation>
struct OnFile;
template <typename Returned, typename... Parameters, Returned (*Operation)(Process&, int, Parameters...)>
struct OnFile<Operation> {
    static Result call(Process& self, File& file, Parameters... parameters) {
        const File::Share descriptor = file.share();
        if (!descriptor) return posix_error(self.heap(), EINVAL);
        return Operation(self, descriptor->get(), parameters...);
    }
};

Term data_or_end(Process& self, Term data) {
    if (data.is_none()) return posix_error(self.heap(), errno);
    return Bitstring(data).bit_size() == 0 ? "eof"_atom : self.heap().make_tuple(atom::ok, data);
}

Result read_at(Process& self, File& file, off_t offset, int64_t signed_count) {
    const File::Share descriptor = file.share();
    if (!descriptor || signed_count < 0) return posix_error(self.heap(), EINVAL);
    const auto count = static_cast<size_t>(signed_count);
    const Term cached =
        file.is_regular ? CachedAccess::read(self.heap(), descriptor->get(), count, offset) : Term::none();
    if (!cached.is_none()) {
        charge_for_call(self, count);
        return data_or_end(self, cached);
    }
    return run_blocking(self, [&self, descriptor, offset, count]() -> Result {
        constexpr size_t first_allocation = size_t{1} << 20;  // a count may be far more than the file has
        return data_or_end(self,
                           read_binary(self.heap(), descriptor->get(), count, first_allocation, offset));
    });
}

Result read_next(Process& self, File& file, int64_t count) { return read_at(self, file, -1, count); }

Result read_positioned(Process& self, File& file, int64_t offset, int64_t count) {
    if (offset < 0) return posix_error(self.heap(), EINVAL);
    return read_at(self, file, offset, count);
}

/// Reads the size and position of a record, and then the record. None if `read` gives that.
Term read_record(Process& self, int64_t offset, int64_t max_size, FunctionRef<Term(off_t, size_t)> read) {
    std::array<uint32_t, 2> header{};
    const Term start = read(offset, sizeof header);
    if (start.is_none()) return start;
    if (Bitstring(start).byte_size() != sizeof header) return "eof"_atom;
    copy_bits(reinterpret_cast<uint8_t*>(header.data()), 0, Bitstring(start).bits());
    const uint32_t size = std::byteswap(header[0]);
    const uint32_t position = std::byteswap(header[1]);
    if (size > max_size) return "eof"_atom;
    Term data = read(position, size);
    if (data.is_none()) return data;
    if (Bitstring(data).bit_size() == 0) data = "eof"_atom;
    return self.heap().make_tuple(atom::ok,
                                  self.heap().make_tuple(Term::small(size), Term::small(position), data));
}

Result read_indirect(Process& self, File& file, int64_t offset, int64_t max_size) {
    const File::Share descriptor = file.share();
    if (!descriptor || offset < 0 || max_size < 0) return posix_error(self.heap(), EINVAL);
    const Term cached = read_record(self, offset, max_size, [&](off_t place, size_t count) {
        charge_for_call(self, std::min(count, CachedAccess::max_read));
        return file.is_regular ? CachedAccess::read(self.heap(), descriptor->get(), count, place)
                               : Term::none();
    });
    if (!cached.is_none()) return cached;
    return run_blocking(self, [&self, descriptor, offset, max_size]() -> Result {
        const Term record = read_record(self, offset, max_size, [&](off_t place, size_t count) {
            return read_binary(self.heap(), descriptor->get(), count, count, place);
        });
        return record.is_none() ? posix_error(self.heap(), errno) : record;
    });
}

Term write_all(Process& self, int file, off_t offset, List binaries) {
    ByteQueue queue;
    queue.append(binaries);
    while (!queue.empty()) {
        std::array<iovec, 256> room{};
        const auto vectors = queue.gather(room);
        const auto count = static_cast<int>(vectors.size());
        const ssize_t written =
            offset < 0 ? writev(file, vectors.data(), count) : pwritev(file, vectors.data(), count, offset);
        if (written < 0) return posix_error(self.heap(), errno);
        queue.remove(static_cast<size_t>(written));
        if (offset >= 0) offset += written;
    }
    return atom::ok;
}

Result write_at(Process& self, File& file, off_t offset, List binaries) {
    if (!file.share()) return posix_error(self.heap(), EINVAL);
    size_t bytes = 0;
    for (const Term binary : binaries) {
        if (!binary.is_binary()) return badarg();
        bytes += Bitstring(binary).byte_size();
    }
    const auto write = [&self, &file, offset, binaries]() -> Result {
        // Not captured, or it could outlive the caller's close, and a program just written would be busy.
        const File::Share descriptor = file.share();
        if (!descriptor) return posix_error(self.heap(), EINVAL);
        const Nanoseconds start = self.runtime().now();
        const Term outcome = write_all(self, descriptor->get(), offset, binaries);
        if (file.buffers_writes) file.pace.note(self.runtime().now() - start);
        return outcome;
    };
    // Should it wait after all, another scheduler takes this one's work over.
    if (!file.pace.allows(bytes) || self.runtime().options().schedulers < 2) return run_blocking(self, write);
    charge_for_call(self, bytes);
    return write();
}

Result write_next(Process& self, File& file, List binaries) { return write_at(self, file, -1, binaries); }

Result write_positioned(Process& self, File& file, int64_t offset, List binaries) {
    if (offset < 0) return posix_error(self.heap(), EINVAL);
    return write_at(self, file, offset, binaries);
}

Result seek(Process& self, int file, Atom mark, int64_t offset) {
    if (mark != "bof"_atom && mark != "cur"_atom && mark != "eof"_atom) return badarg();
    const int relative = mark == "cur"_atom ? SEEK_CUR : SEEK_END;
    const off_t position = lseek(file, offset, mark == "bof"_atom ? SEEK_SET : relative);
    if (position < 0) return posix_error(self.heap(), errno);
    return self.heap().make_tuple(atom::ok, self.heap().make_integer(position));
}

Term synchronise(Process& self, int file, size_t data_only) {
    return ok_or_errno(self, data_only ? fdatasync(file) : fsync(file));
}

Term truncate_here(Process& self, int file) {
    return ok_or_errno(self, ftruncate(file, lseek(file, 0, SEEK_CUR)));
}

Term allocate(Process& self, int file, int64_t offset, int64_t length) {
    errno = posix_fallocate(file, offset, length);
    return ok_or_errno(self, errno);
}

Term advise(Process& self, int file, int64_t offset, int64_t length, Term advice) {
    const std::pair<Term, int> known[] = {
        {atom::normal, POSIX_FADV_NORMAL},          {"random"_atom, POSIX_FADV_RANDOM},
        {"sequential"_atom, POSIX_FADV_SEQUENTIAL}, {"will_need"_atom, POSIX_FADV_WILLNEED},
        {"dont_need"_atom, POSIX_FADV_DONTNEED},    {"no_reuse"_atom, POSIX_FADV_NOREUSE}};
    int error = EINVAL;
    for (const auto& [name, value] : known)
        if (name == advice && offset >= 0) error = posix_fadvise(file, offset, length, value);
    return error == 0 ? atom::ok : posix_error(self.heap(), error);
}

Term read_info(Process& self, int file) {
    struct stat status{};
    return fstat(file, &status) == 0 ? make_file_info(self.heap(), status) : posix_error(self.heap(), errno);
}

Term descriptor_bytes(Process& self, int file) {
    return self.heap().make_binary(std::bit_cast<std::array<uint8_t, sizeof file>>(file));
}

}  // namespace

std::shared_ptr<Descriptor> descriptor_of_file(Term reference) {
    File* file = resource_cast<File>(reference);
    return file ? file->share() : nullptr;
}

void register_file_natives(NativeTable& table) {
    table.add<open_file>("prim_file", "open_nif");
    table.add<adopt_descriptor>("prim_file", "file_desc_to_ref_nif");
    table.add_blocking<close_file>("prim_file", "close_nif");
    table.add_blocking<close_file>("prim_file", "delayed_close_nif");
    table.add<read_next>("prim_file", "read_nif");
    table.add<read_positioned>("prim_file", "pread_nif");
    table.add<read_indirect>("prim_file", "ipread_s32bu_p32bu_nif");
    table.add<write_next>("prim_file", "write_nif");
    table.add<write_positioned>("prim_file", "pwrite_nif");
    table.add<OnFile<seek>::call>("prim_file", "seek_nif");
    table.add_blocking<OnFile<synchronise>::call>("prim_file", "sync_nif");
    table.add_blocking<OnFile<truncate_here>::call>("prim_file", "truncate_nif");
    table.add_blocking<OnFile<allocate>::call>("prim_file", "allocate_nif");
    table.add_blocking<OnFile<advise>::call>("prim_file", "advise_nif");
    table.add_blocking<OnFile<read_info>::call>("prim_file", "read_handle_info_nif");
    table.add<OnFile<descriptor_bytes>::call>("prim_file", "get_handle_nif");
}

}  // namespace purlin::stdlib
