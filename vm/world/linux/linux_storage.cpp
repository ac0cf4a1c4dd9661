#include "vm/world/linux/linux_storage.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "vm/support/cache_folder.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::vm {
namespace {

namespace fs = std::filesystem;

class LinuxFile final : public GrowingFile {
public:
    explicit LinuxFile(Descriptor file) : file_(std::move(file)) {}

    int append(std::string_view bytes) override {
        while (!bytes.empty()) {
            const ssize_t count = ::write(file_.get(), bytes.data(), bytes.size());
            if (count < 0 && errno != EINTR) return errno;
            if (count > 0) bytes.remove_prefix(static_cast<size_t>(count));
        }
        return 0;
    }

private:
    Descriptor file_;
};

class LinuxLockedFile final : public LockedFile {
public:
    explicit LinuxLockedFile(Descriptor file) : file_(std::move(file)) {}

    OrErrno<size_t> read(size_t position, std::span<char> bytes) override {
        size_t filled = 0;
        while (filled < bytes.size()) {
            const ssize_t count = pread(file_.get(), &bytes[filled], bytes.size() - filled,
                                        static_cast<off_t>(position + filled));
            if (count == 0) break;
            if (count < 0 && errno != EINTR) return std::unexpected(errno);
            if (count > 0) filled += static_cast<size_t>(count);
        }
        return filled;
    }
    OrErrno<size_t> size() override {
        // Not fstat: once a file's times have been read, Linux stores new ones with the next sync.
        const off_t end = lseek(file_.get(), 0, SEEK_END);
        if (end < 0) return std::unexpected(errno);
        return static_cast<size_t>(end);
    }
    int write(size_t position, std::string_view bytes) override {
        for (size_t written = 0; written < bytes.size();) {
            const ssize_t count = pwrite(file_.get(), &bytes[written], bytes.size() - written,
                                         static_cast<off_t>(position + written));
            if (count < 0 && errno != EINTR) return errno;
            if (count > 0) written += static_cast<size_t>(count);
        }
        return 0;
    }
    int truncate(size_t size) override {
        return ftruncate(file_.get(), static_cast<off_t>(size)) == 0 ? 0 : errno;
    }
    int sync() override { return fdatasync(file_.get()) == 0 ? 0 : errno; }

private:
    Descriptor file_;
};

}  // namespace

std::string LinuxStorage::cache_folder() { return private_cache_folder(); }

int LinuxStorage::make_folder(const std::string& path) {
    std::error_code error;
    fs::create_directories(path, error);
    return error.value();
}

int LinuxStorage::sync_folder(const std::string& folder) {
    const Descriptor opened(open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    // Some file systems have no such thing, and say so with EINVAL.
    return opened && (fsync(opened.get()) == 0 || errno == EINVAL) ? 0 : errno;
}

std::vector<Storage::Entry> LinuxStorage::list(const std::string& folder) {
    constexpr size_t block_bytes = 512;
    std::vector<Entry> files;
    std::error_code error;
    for (fs::directory_iterator entry(folder, error); !error && entry != fs::directory_iterator();
         entry.increment(error)) {
        struct stat status{};
        if (lstat(entry->path().c_str(), &status) != 0 || !S_ISREG(status.st_mode)) continue;
        const time_t last_used =
            std::clamp<time_t>(std::max(status.st_atime, status.st_mtime), 0, never / second);
        files.push_back(
            {entry->path(), static_cast<size_t>(status.st_blocks) * block_bytes, last_used * second});
    }
    return files;
}

bool LinuxStorage::exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

OrErrno<std::unique_ptr<GrowingFile>> LinuxStorage::create(const std::string& path) {
    Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0666));
    if (!file) return std::unexpected(errno);
    return std::make_unique<LinuxFile>(std::move(file));
}

OrErrno<std::unique_ptr<LockedFile>> LinuxStorage::lock(const std::string& path) {
    Descriptor file(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666));
    // This kind of lock also keeps out another node of this process, and the sqlite3 program.
    struct flock whole{};
    whole.l_type = F_WRLCK;
    if (!file || fcntl(file.get(), F_OFD_SETLK, &whole) != 0) return std::unexpected(errno);
    return std::make_unique<LinuxLockedFile>(std::move(file));
}

OrErrno<std::string> LinuxStorage::read(const std::string& path, size_t max_bytes) {
    // Without O_NONBLOCK, a named pipe in the file's place would hang the call.
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    struct stat status{};
    if (!file || fstat(file.get(), &status) != 0) return std::unexpected(errno);
    const auto size = static_cast<size_t>(status.st_size);
    if (size > max_bytes) return std::unexpected(EFBIG);
    std::string bytes(size, '\0');
    for (size_t filled = 0; filled < size;) {
        const ssize_t count = ::read(file.get(), &bytes[filled], size - filled);
        if (count == 0) return bytes.substr(0, filled);
        if (count < 0 && errno != EINTR) return std::unexpected(errno);
        if (count > 0) filled += static_cast<size_t>(count);
    }
    return bytes;
}

int LinuxStorage::rename(const std::string& from, const std::string& to) {
    return ::rename(from.c_str(), to.c_str()) == 0 ? 0 : errno;
}

int LinuxStorage::remove(const std::string& path) { return unlink(path.c_str()) == 0 ? 0 : errno; }

}  // namespace purlin::vm
