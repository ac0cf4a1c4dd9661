#include "channel/store/sqlite.hpp"

#include <dlfcn.h>

#include <optional>

namespace purlin::channel {
namespace {

template <typename Function>
bool find(void* library, const char* name, Function& function) {
    function = reinterpret_cast<Function>(dlsym(library, name));
    return function != nullptr;
}

std::optional<Sqlite> find_all() {
    void* library = dlopen("libsqlite3.so.0", RTLD_LAZY | RTLD_LOCAL);
    Sqlite sqlite;
    bool is_whole = library != nullptr;
#define PURLIN_FIND(name) is_whole = is_whole && find(library, "sqlite3_" #name, sqlite.name);
    PURLIN_SQLITE_FUNCTIONS(PURLIN_FIND)
#undef PURLIN_FIND
    return is_whole ? std::optional(sqlite) : std::nullopt;
}

}  // namespace

const Sqlite* Sqlite::load() {
    static const std::optional<Sqlite> sqlite = find_all();
    return sqlite ? &*sqlite : nullptr;
}

}  // namespace purlin::channel
