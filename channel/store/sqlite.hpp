#pragma once

#include <sqlite3.h>

namespace purlin::channel {

// clang-format off
#define PURLIN_SQLITE_FUNCTIONS(each) \
    each(bind_blob64) each(bind_int64) each(clear_bindings) each(close) each(column_blob) each(column_bytes) \
    each(column_count) each(column_int64) each(column_type) each(errmsg) each(finalize) each(get_autocommit) \
    each(open_v2) each(prepare_v2) each(reset) each(step) each(vfs_register) each(vfs_unregister)
// clang-format on

/// The system's SQLite. It is loaded on first use, so that other nodes start no slower; and privately, so
/// that a NIF library with a SQLite of its own keeps calling that.
struct Sqlite {
    /// Null if the library is not installed.
    static const Sqlite* load();

// NOLINTNEXTLINE(bugprone-macro-parentheses): it declares a member
#define PURLIN_DECLARE(name) decltype(&sqlite3_##name) name = nullptr;
    PURLIN_SQLITE_FUNCTIONS(PURLIN_DECLARE)
#undef PURLIN_DECLARE
};

}  // namespace purlin::channel
