#include "channel/store/world_vfs.hpp"

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstring>
#include <memory>
#include <span>

#include "vm/world/storage.hpp"

namespace purlin::channel {
namespace {

/// SQLite provides the memory, and keeps `path` alive.
struct OpenFile : sqlite3_file {
    WorldVfs& vfs;
    const char* path;
    std::unique_ptr<vm::LockedFile> file;
    bool name_is_synced = false;

    int outcome(int error, int code_of_failure) { return vfs.outcome(path, error, code_of_failure); }
};

OpenFile& opened(sqlite3_file* file) { return *static_cast<OpenFile*>(file); }
WorldVfs& owner(sqlite3_vfs* vfs) { return *static_cast<WorldVfs*>(vfs->pAppData); }

int close_file(sqlite3_file* file) {
    opened(file).file.reset();
    return SQLITE_OK;
}

int read_file(sqlite3_file* file, void* into, int size, sqlite3_int64 position) {
    const std::span bytes(static_cast<char*>(into), static_cast<size_t>(size));
    const auto count = opened(file).file->read(static_cast<size_t>(position), bytes);
    if (!count) return opened(file).outcome(count.error(), SQLITE_IOERR_READ);
    std::ranges::fill(bytes.subspan(*count), 0);
    return *count == bytes.size() ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
}

int write_file(sqlite3_file* file, const void* from, int size, sqlite3_int64 position) {
    const std::string_view bytes(static_cast<const char*>(from), static_cast<size_t>(size));
    const int error = opened(file).file->write(static_cast<size_t>(position), bytes);
    return opened(file).outcome(error, error == ENOSPC ? SQLITE_FULL : SQLITE_IOERR_WRITE);
}

int truncate_file(sqlite3_file* file, sqlite3_int64 size) {
    return opened(file).outcome(opened(file).file->truncate(static_cast<size_t>(size)),
                                SQLITE_IOERR_TRUNCATE);
}

int sync_file(sqlite3_file* file, int /*flags*/) {
    OpenFile& open = opened(file);
    int error = open.file->sync();
    if (error == 0 && !open.name_is_synced) {
        error = open.vfs.world().storage().sync_folder(open.vfs.folder());
        open.name_is_synced = error == 0;
    }
    return open.outcome(error, SQLITE_IOERR_FSYNC);
}

int measure_file(sqlite3_file* file, sqlite3_int64* result) {
    const auto size = opened(file).file->size();
    *result = static_cast<sqlite3_int64>(size.value_or(0));
    return opened(file).outcome(size ? 0 : size.error(), SQLITE_IOERR_FSTAT);
}

// A file is locked for as long as it is open, so SQLite's own locks have nothing to do.
constexpr sqlite3_io_methods file_methods = {
    .iVersion = 1,
    .xClose = close_file,
    .xRead = read_file,
    .xWrite = write_file,
    .xTruncate = truncate_file,
    .xSync = sync_file,
    .xFileSize = measure_file,
    .xLock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xCheckReservedLock =
        [](sqlite3_file*, int* is_reserved) {
            *is_reserved = 0;
            return SQLITE_OK;
        },
    .xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; },
    .xSectorSize = [](sqlite3_file*) { return 4096; },
    .xDeviceCharacteristics = [](sqlite3_file*) { return SQLITE_IOCAP_POWERSAFE_OVERWRITE; },
};

int open_file(sqlite3_vfs* vfs, const char* path, sqlite3_file* file, int flags, int* granted) {
    file->pMethods = nullptr;
    if (!path) return SQLITE_CANTOPEN;  // a temporary file; the store keeps those in memory
    auto locked = owner(vfs).world().storage().lock(path);
    if (!locked) return owner(vfs).outcome(path, locked.error(), SQLITE_CANTOPEN);
    new (file) OpenFile{{&file_methods}, owner(vfs), path, std::move(*locked)};
    if (granted) *granted = flags;
    return SQLITE_OK;
}

int delete_file(sqlite3_vfs* vfs, const char* path, int /*syncs_folder*/) {
    vm::Storage& storage = owner(vfs).world().storage();
    const int error = storage.remove(path);
    if (error == ENOENT) return SQLITE_IOERR_DELETE_NOENT;
    return owner(vfs).outcome(path, error != 0 ? error : storage.sync_folder(owner(vfs).folder()),
                              SQLITE_IOERR_DELETE);
}

int find_file(sqlite3_vfs* vfs, const char* path, int /*flags*/, int* exists) {
    *exists = owner(vfs).world().storage().exists(path) ? 1 : 0;
    return SQLITE_OK;
}

int copy_path(sqlite3_vfs* /*vfs*/, const char* path, int capacity, char* result) {
    const size_t size = std::strlen(path) + 1;
    if (size > static_cast<size_t>(capacity)) return SQLITE_CANTOPEN;
    std::memcpy(result, path, size);
    return SQLITE_OK;
}

int fill_random(sqlite3_vfs* vfs, int size, char* bytes) {
    owner(vfs).world().fill_random({reinterpret_cast<uint8_t*>(bytes), static_cast<size_t>(size)});
    return size;
}

}  // namespace

WorldVfs::WorldVfs(const Sqlite& sqlite, vm::World& world, std::string folder)
    : sqlite_(sqlite),
      world_(world),
      folder_(std::move(folder)),
      name_("purlin-" + std::to_string(reinterpret_cast<uintptr_t>(this))) {
    vfs_.iVersion = 1;
    vfs_.szOsFile = sizeof(OpenFile);
    vfs_.mxPathname = PATH_MAX;
    vfs_.zName = name_.c_str();
    vfs_.pAppData = this;
    vfs_.xOpen = open_file;
    vfs_.xDelete = delete_file;
    vfs_.xAccess = find_file;
    vfs_.xFullPathname = copy_path;
    vfs_.xRandomness = fill_random;
    // With one connection nothing is ever busy, and no statement of the store's asks for the time.
    vfs_.xSleep = [](sqlite3_vfs*, int) { return 0; };
    vfs_.xCurrentTime = [](sqlite3_vfs*, double*) { return SQLITE_ERROR; };
    sqlite_.vfs_register(&vfs_, 0);
}

WorldVfs::~WorldVfs() { sqlite_.vfs_unregister(&vfs_); }

int WorldVfs::outcome(const char* path, int error, int code_of_failure) {
    if (error == 0) return SQLITE_OK;
    if (failure_.error == 0) failure_ = {path, error};
    return code_of_failure;
}

}  // namespace purlin::channel
