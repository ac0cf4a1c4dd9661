#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "vm/support/clock.hpp"
#include "vm/world/or_errno.hpp"

namespace purlin::vm {

/// A file that is being written; destroying it closes it. One thread at a time uses it.
class GrowingFile {
public:
    virtual ~GrowingFile() = default;

    /// Gives 0 if all of `bytes` were written, or else an errno.
    [[nodiscard]] virtual int append(std::string_view bytes) = 0;
};

/// A file that is read and changed in place, by one thread at a time. Nobody else can open it until it is
/// destroyed. A power cut may lose any change since the last `sync`. Each int is 0 or an errno.
class LockedFile {
public:
    virtual ~LockedFile() = default;

    /// Gives how many bytes it read, which is fewer only at the end of the file.
    virtual OrErrno<size_t> read(size_t position, std::span<char> bytes) = 0;
    virtual OrErrno<size_t> size() = 0;
    [[nodiscard]] virtual int write(size_t position, std::string_view bytes) = 0;
    [[nodiscard]] virtual int truncate(size_t size) = 0;
    [[nodiscard]] virtual int sync() = 0;
};

/// The files of Purlin's own stores: durable channels, the logs of jobs, and compiled code. Safe to call from
/// any thread; a call may wait for the disk. Each int is 0 or an errno.
class Storage {
public:
    struct Entry {
        std::string path;
        size_t bytes_on_disk;
        Nanoseconds last_used;  // since 1970
    };

    virtual ~Storage() = default;

    /// A folder that only this user can write, for what can be made again. Empty if there is none.
    virtual std::string cache_folder() = 0;
    /// Makes its missing parents too.
    virtual int make_folder(const std::string& path) = 0;
    /// Makes the names in `folder`, as they are now, outlast a power cut.
    virtual int sync_folder(const std::string& folder) = 0;
    /// The regular files in `folder`, as far as it can be read.
    virtual std::vector<Entry> list(const std::string& folder) = 0;

    virtual bool exists(const std::string& path) = 0;
    /// Fails with EEXIST if the name is taken.
    virtual OrErrno<std::unique_ptr<GrowingFile>> create(const std::string& path) = 0;
    /// Creates the file if it is missing. Fails with EAGAIN if somebody has it open in this way.
    virtual OrErrno<std::unique_ptr<LockedFile>> lock(const std::string& path) = 0;
    /// The whole file. Fails with EFBIG if that is more than `max_bytes`.
    virtual OrErrno<std::string> read(const std::string& path, size_t max_bytes) = 0;
    /// Replaces any file at `to`, in one step.
    virtual int rename(const std::string& from, const std::string& to) = 0;
    virtual int remove(const std::string& path) = 0;
};

}  // namespace purlin::vm
