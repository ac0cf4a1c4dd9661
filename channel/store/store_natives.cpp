// The natives of purlin_store_engine, which states what each does.

#include "channel/store/store_natives.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <cerrno>
#include <map>
#include <memory>
#include <mutex>
#include <system_error>

#include "channel/store/world_vfs.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/storage.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

/// An open database, with the file of marks beside it.
struct Connection {
    Connection(const Sqlite& library, World& world, const std::string& folder)
        : sqlite(library), vfs(library, world, folder) {}
    ~Connection() {
        for (const auto& [text, statement] : statements) sqlite.finalize(statement);
        sqlite.close(database);
    }
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;

    const Sqlite& sqlite;
    WorldVfs vfs;
    std::string path;
    std::unique_ptr<LockedFile> marks;
    sqlite3* database = nullptr;
    std::map<std::string, sqlite3_stmt*, std::less<>> statements;  // the store has a fixed few
};

/// Its owner closes it. Only if that is killed does the destructor, which may then wait for the disk.
struct Engine final : Resource {
    std::mutex lock;
    std::unique_ptr<Connection> connection;
};

Term failure(Heap& heap, Term kind, std::string_view why) {
    return heap.make_tuple(atom::error, heap.make_tuple(kind, heap.make_binary(why)));
}

Term file_failure(Heap& heap, const std::string& path, int error) {
    return failure(heap, error == EAGAIN ? "locked"_atom : "failed"_atom,
                   path + ": " + std::generic_category().message(error));
}

Term sqlite_failure(Heap& heap, Connection& connection, int code) {
    if (const auto [path, error] = connection.vfs.take_failure(); error != 0)
        return file_failure(heap, path, error);
    return failure(heap, code == SQLITE_NOMEM ? "failed"_atom : "damaged"_atom,
                   connection.path + ": " + connection.sqlite.errmsg(connection.database));
}

/// Makes the folder and its missing parents so that they outlast a power cut.
int make_lasting_folder(Storage& storage, const std::string& folder) {
    if (folder.empty() || storage.exists(folder)) return 0;
    const size_t slash = folder.rfind('/');
    const std::string parent = slash == std::string::npos ? "." : folder.substr(0, slash);
    if (const int error = make_lasting_folder(storage, parent)) return error;
    if (const int error = storage.make_folder(folder)) return error;
    return storage.sync_folder(parent + "/");
}

Term open(Process& self, Binary folder_name, Binary database_path, Binary marks_path) {
    Heap& heap = self.heap();
    const Sqlite* sqlite = Sqlite::load();
    if (!sqlite) return failure(heap, "failed"_atom, "cannot load libsqlite3.so.0; install SQLite");
    World& world = self.runtime().world();
    const std::string folder(folder_name.text());
    if (const int error = make_lasting_folder(world.storage(), folder))
        return file_failure(heap, folder, error);
    auto marks = world.storage().lock(std::string(marks_path.text()));
    if (!marks) return file_failure(heap, folder, marks.error());

    auto connection = std::make_unique<Connection>(*sqlite, world, folder);
    connection->path = database_path.text();
    connection->marks = std::move(*marks);
    const int code = sqlite->open_v2(connection->path.c_str(), &connection->database,
                                     SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, connection->vfs.name());
    if (code != SQLITE_OK) return sqlite_failure(heap, *connection, code);
    const auto engine = make_resource<Engine>();
    engine->connection = std::move(connection);
    return heap.make_tuple(atom::ok, engine->to_term(heap));
}

Term close(Process& /*self*/, Engine& engine) {
    const std::scoped_lock hold(engine.lock);
    engine.connection.reset();
    return atom::ok;
}

/// Runs statements one after another, and keeps the rows of the last.
class Run {
public:
    Run(Heap& heap, Connection& connection, size_t enough_bytes)
        : heap_(heap), connection_(connection), sqlite_(connection.sqlite), enough_bytes_(enough_bytes) {}

    /// Gives SQLITE_OK or why not.
    int execute(std::string_view text, List parameters) {
        auto found = connection_.statements.find(text);
        if (found == connection_.statements.end()) {
            sqlite3_stmt* prepared = nullptr;
            const int code = sqlite_.prepare_v2(connection_.database, text.data(),
                                                static_cast<int>(text.size()), &prepared, nullptr);
            if (code != SQLITE_OK) return code;
            found = connection_.statements.emplace(text, prepared).first;
        }
        const auto release = [this](sqlite3_stmt* statement) {
            sqlite_.reset(statement);
            sqlite_.clear_bindings(statement);
        };
        const std::unique_ptr<sqlite3_stmt, decltype(release)> statement(found->second, release);
        int index = 0;
        for (const Term parameter : parameters)
            if (const int code = bind(statement.get(), ++index, parameter); code != SQLITE_OK) return code;
        return collect(statement.get());
    }
    Term rows() const { return rows_; }

private:
    int bind(sqlite3_stmt* statement, int index, Term value) {
        if (value.is_binary()) {
            const Binary bytes(heap_, value);
            return sqlite_.bind_blob64(statement, index, bytes.data(), bytes.size(), nullptr);
        }
        if (Parameter<int64_t>::accepts(value))
            return sqlite_.bind_int64(statement, index, to_int64(value).value_or(0));
        return SQLITE_MISUSE;
    }

    int collect(sqlite3_stmt* statement) {
        ListBuilder rows(heap_);
        int code = SQLITE_ROW;
        for (size_t bytes = 0; bytes <= enough_bytes_;) {
            code = sqlite_.step(statement);
            if (code != SQLITE_ROW) break;
            ListBuilder row(heap_);
            for (int column = 0; column < sqlite_.column_count(statement); ++column)
                row.push_back(value_of(statement, column, bytes));
            rows.push_back(row.finish());
        }
        rows_ = rows.finish();
        return code == SQLITE_ROW || code == SQLITE_DONE ? SQLITE_OK : code;
    }

    Term value_of(sqlite3_stmt* statement, int column, size_t& bytes) {
        bytes += sizeof(int64_t);
        if (sqlite_.column_type(statement, column) == SQLITE_INTEGER)
            return heap_.make_integer(sqlite_.column_int64(statement, column));
        const auto* data = static_cast<const char*>(sqlite_.column_blob(statement, column));
        const auto size = static_cast<size_t>(sqlite_.column_bytes(statement, column));
        bytes += size;
        return heap_.make_binary(data ? std::string_view(data, size) : std::string_view(""));
    }

    Heap& heap_;
    Connection& connection_;
    const Sqlite& sqlite_;
    size_t enough_bytes_;
    Term rows_ = Term::nil();
};

bool is_step(Term step) {
    if (!step.is_tuple()) return false;
    const Tuple parts(step);
    if (parts.size() == 2) return parts[0].is_binary() && Parameter<List>::accepts(parts[1]);
    return parts.size() == 3 && Parameter<size_t>::accepts(parts[1]) && parts[2].is_binary();
}

Result run(Process& self, Engine& engine, List steps, size_t enough_bytes) {
    const std::scoped_lock hold(engine.lock);
    if (!engine.connection) return badarg();
    for (const Term step : steps)
        if (!is_step(step)) return badarg();
    Heap& heap = self.heap();
    Connection& connection = *engine.connection;
    Run running(heap, connection, enough_bytes);
    for (const Term step : steps) {
        const Tuple parts(step);
        if (parts.size() == 3) {
            // A mark only helps to notice damage, and what it marks is stored by now.
            std::ignore = connection.marks->write(static_cast<size_t>(parts[1].small_value()),
                                                  Binary(heap, parts[2]).text());
            continue;
        }
        connection.vfs.take_failure();
        if (const int code = running.execute(Binary(heap, parts[0]).text(), List(parts[1]))) {
            const Term error = sqlite_failure(heap, connection, code);
            if (!connection.sqlite.get_autocommit(connection.database))
                running.execute("ROLLBACK", List(Term::nil()));
            return error;
        }
    }
    return heap.make_tuple(atom::ok, running.rows());
}

Result read_marks(Process& self, Engine& engine) {
    const std::scoped_lock hold(engine.lock);
    if (!engine.connection) return badarg();
    LockedFile& marks = *engine.connection->marks;
    std::string bytes(marks.size().value_or(0), '\0');
    bytes.resize(marks.read(0, bytes).value_or(0));
    return self.heap().make_binary(bytes);
}

Result checksum(Process& self, List parts) {
    constexpr size_t bytes_per_reduction = 1024;
    XXH3_state_t state;
    XXH3_INITSTATE(&state);
    XXH3_64bits_reset(&state);
    for (const Term part : parts) {
        if (!part.is_binary()) return badarg();
        const Binary bytes(self.heap(), part);
        XXH3_64bits_update(&state, bytes.data(), bytes.size());
        self.consume(bytes.size() / bytes_per_reduction);
    }
    return self.heap().make_integer(static_cast<int64_t>(XXH3_64bits_digest(&state)));
}

Term new_identity(Process& self) {
    uint64_t bits = 0;
    self.runtime().world().fill_random({reinterpret_cast<uint8_t*>(&bits), sizeof bits});
    return Term::small(bits >> 16);
}

}  // namespace

void register_store_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_store_engine";
    table.add_blocking<open>(module, "open");
    table.add_blocking<close>(module, "close");
    table.add_blocking<run>(module, "run");
    table.add_blocking<read_marks>(module, "read_marks");
    table.add<checksum>(module, "checksum");
    table.add<new_identity>(module, "new_identity");
}

}  // namespace purlin::channel
