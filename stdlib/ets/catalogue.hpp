#pragma once

#include <map>
#include <mutex>
#include <set>
#include <unordered_map>

#include "stdlib/ets/table.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib::ets {

struct Heir {
    Term pid = Term::none();
    OwnedTerm gift;  // none for an heir that is not told
};

/// Who has called ets:safe_fixtable/2 on a table. Traversals are always safe here, so this is only a record.
struct Fixation {
    Nanoseconds since = 0;
    std::map<Word, size_t> counts;  // by pid
};

/// A runtime's tables: their names, owners and heirs. Safe to use from any thread.
class Catalogue final : public Service {
public:
    explicit Catalogue(Runtime& runtime) : runtime_(runtime) {}
    void stop() override;
    void verify() override;

    /// Null if there is none. The table stays valid until this thread looks up another name.
    static Table* find_named(Runtime& runtime, Term name);
    std::vector<Ref<Table>> all();

    /// Makes `owner` the owner of a new table. False if its name is taken.
    bool add(Process& owner, Table& table, Heir heir);
    void remove(Table& table);
    /// False if the name is taken.
    bool rename(Table& table, Term name);
    void give_away(Table& table, Term receiver, Term gift);
    void set_heir(Table& table, Heir heir);
    Term heir_of(Table& table);
    void set_fixed(Process& self, Table& table, bool fixed);
    Fixation fixation_of(Table& table);
    void process_exited(Term pid);

private:
    struct Record {
        Ref<Table> table;
        Heir heir;
        Fixation fixation;
    };
    using Holdings = std::set<std::pair<Word, uint64_t>>;  // a pid, and a table's number

    Record* record_of(Table& table);
    Ref<Table> forget(Table& table);
    void change_owner(Table& table, Term owner);
    void announce_transfer(Table& table, Term from, Term to, Term gift);
    void unfix(Record& record, Term pid);

    Runtime& runtime_;
    std::mutex mutex_;
    std::map<uint64_t, Record> records_;  // by number
    std::unordered_map<Word, Table*> named_;
    Holdings owned_;
    Holdings fixed_;
};

}  // namespace purlin::stdlib::ets
