#pragma once

#include <string>
#include <utility>

#include "channel/store/sqlite.hpp"
#include "vm/world/world.hpp"

namespace purlin::channel {

/// A SQLite "virtual file system" that reaches one folder through a World. It has no shared memory, so its
/// one connection must use the exclusive locking mode, and must be closed before this is destroyed.
class WorldVfs {
public:
    struct Failure {
        std::string path;
        int error = 0;
    };

    WorldVfs(const Sqlite& sqlite, vm::World& world, std::string folder);
    ~WorldVfs();
    WorldVfs(const WorldVfs&) = delete;
    WorldVfs& operator=(const WorldVfs&) = delete;

    const char* name() const { return name_.c_str(); }
    vm::World& world() const { return world_; }
    const std::string& folder() const { return folder_; }

    /// Gives SQLite's code for an errno, which may be 0, and remembers a failure.
    int outcome(const char* path, int error, int code_of_failure);
    /// The first since the last call, as SQLite's own errors name neither file nor cause.
    Failure take_failure() { return std::exchange(failure_, {}); }

private:
    const Sqlite& sqlite_;
    vm::World& world_;
    std::string folder_;
    std::string name_;
    sqlite3_vfs vfs_{};
    Failure failure_;
};

}  // namespace purlin::channel
