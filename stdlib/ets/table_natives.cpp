#include <algorithm>

#include "stdlib/ets/natives.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/timestamp.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib::ets {
namespace {

Catalogue& catalogue(Process& self) { return self.runtime().service<Catalogue>(); }

std::array<Term, 4> type_names() {
    return {"set"_atom, "ordered_set"_atom, "bag"_atom, "duplicate_bag"_atom};
}
std::array<Term, 3> protection_names() { return {"public"_atom, "protected"_atom, "private"_atom}; }

template <typename Enum>
bool parse_name(std::span<const Term> names, Term name, Enum& value) {
    const auto found = std::ranges::find(names, name);
    if (found != names.end()) value = static_cast<Enum>(found - names.begin());
    return found != names.end();
}

bool parse_heir(Process& self, Term option, Heir& heir) {
    if (is_tagged_tuple(option, "heir"_atom, 2) && Tuple(option)[1] == "none"_atom) {
        heir = {};
        return true;
    }
    const bool is_silent =
        is_tagged_tuple(option, "heir"_atom, 2) && self.runtime().has(Feature::silent_heirs);
    if (!is_silent && !is_tagged_tuple(option, "heir"_atom, 3)) return false;
    const Term pid = Tuple(option)[1];
    if (!pid.is_local_pid()) return false;
    const Term gift = is_silent ? Term::none() : Tuple(option)[2];
    heir = self.runtime().is_alive(pid) ? Heir{pid, OwnedTerm(gift)} : Heir();
    return true;
}

/// The arguments of ets:new/2.
struct Blueprint {
    bool set(Process& self, Term option) {
        if (option == "named_table"_atom) return options.is_named = true;
        if (option == "compressed"_atom) return options.compressed = true;
        if (parse_name(type_names(), option, options.type) ||
            parse_name(protection_names(), option, protection) || parse_heir(self, option, heir))
            return true;
        return option.is_tuple(2) && set(Tuple(option)[0], Tuple(option)[1]);
    }

    bool set(Term name, Term value) {
        if (name == "keypos"_atom && value.is_small() && value.small_value() > 0)
            options.key_index = static_cast<uint32_t>(std::min<int64_t>(value.small_value(), INT32_MAX) - 1);
        else if (name == "write_concurrency"_atom && (value.is_boolean() || value == "auto"_atom))
            options.write_concurrency = value;
        else if (name == "read_concurrency"_atom && value.is_boolean())
            options.read_concurrency = value == atom::true_;
        else if (name == "decentralized_counters"_atom && value.is_boolean())
            decentralized_counters = value == atom::true_;
        else
            return false;
        return true;
    }

    TableOptions effective_options() const {
        TableOptions result = options;
        if (protection == Protection::private_) {
            result.write_concurrency = atom::false_;
            result.read_concurrency = false;
        }
        const bool by_default =
            result.type == TableType::ordered_set || result.write_concurrency == "auto"_atom;
        result.decentralized_counters =
            result.write_concurrency != atom::false_ && decentralized_counters.value_or(by_default);
        return result;
    }

    TableOptions options;
    Protection protection = Protection::protected_;
    Heir heir;
    std::optional<bool> decentralized_counters;
};

Result create(Process& self, Atom name, List options) {
    Blueprint blueprint;
    for (const Term option : options)
        if (!blueprint.set(self, option)) return badarg();
    const auto table = make_resource<Table>(self.runtime(), blueprint.effective_options());
    table->name = name;
    table->protection = blueprint.protection;
    if (!catalogue(self).add(self, *table, std::move(blueprint.heir)))
        return badarg().because("already_exists"_atom);
    return table->id(self.heap());
}

Term destroy(Process& self, Table& table) {
    catalogue(self).remove(table);
    return atom::true_;
}

Result rename(Process& self, Table& table, Term name) {
    if (!name.is_atom() || !catalogue(self).rename(table, name)) return badarg();
    return table.id(self.heap());
}

Term whereis(Process& self, Atom name) {
    Table* table = find_table(self, name);
    return table ? table->to_term(self.heap()) : atom::undefined;
}

Result give_away(Process& self, Table& table, Term receiver, Term gift) {
    if (!receiver.is_local_pid() || !self.runtime().is_alive(receiver)) return badarg();
    if (table.owner.load() != self.pid()) return badarg().because("not_owner"_atom);
    if (receiver == self.pid()) return badarg().because("owner"_atom);
    catalogue(self).give_away(table, receiver, gift);
    return atom::true_;
}

Result setopts(Process& self, Table& table, Term options) {
    Protection protection = table.protection;
    std::optional<Heir> new_heir;
    if (options.is_tuple()) options = self.heap().make_list({options});
    for (; options.is_cons(); options = options.tail()) {
        const Term option = options.head();
        if (Heir heir; parse_heir(self, option, heir))
            new_heir = std::move(heir);
        else if (!is_tagged_tuple(option, "protection"_atom, 2) ||
                 !parse_name(protection_names(), Tuple(option)[1], protection))
            return badarg();
    }
    if (!options.is_nil() || table.owner.load() != self.pid()) return badarg();
    table.protection = protection;
    if (new_heir) catalogue(self).set_heir(table, std::move(*new_heir));
    return atom::true_;
}

Result safe_fixtable(Process& self, Table& table, Term fixed) {
    if (!fixed.is_boolean()) return badarg();
    catalogue(self).set_fixed(self, table, fixed == atom::true_);
    return atom::true_;
}

/// ets:all/0 waits for one message from each scheduler.
Term request_all(Process& self) {
    Heap& heap = self.heap();
    const Term ref = make_ref();
    ListBuilder ids(heap);
    for (const Ref<Table>& table : catalogue(self).all()) ids.push_back(table->id(heap));
    self.send(self.pid(), heap.make_tuple(ref, ids.finish()));
    for (unsigned i = 1; i < self.runtime().options().schedulers; ++i)
        self.send(self.pid(), heap.make_tuple(ref, Term::nil()));
    return ref;
}

Term describe_fixation(Process& self, Table& table, bool monotonic) {
    const Fixation fixation = catalogue(self).fixation_of(table);
    if (fixation.counts.empty()) return atom::false_;
    Heap& heap = self.heap();
    ListBuilder fixers(heap);
    for (const auto& [pid, count] : fixation.counts)
        fixers.push_back(heap.make_tuple(Term::from_raw(pid), Term::small(count)));
    World& world = self.runtime().world();
    const int64_t micro = (world.wall_time() - world.now() + fixation.since) / microsecond;
    const Term time = monotonic ? heap.make_integer(fixation.since) : make_timestamp(heap, micro);
    return heap.make_tuple(time, fixers.finish());
}

/// Adds {Address, Size, References} for each large binary that a key's rows keep.
void list_binaries(Heap& heap, const Row* newest, ListBuilder& binaries) {
    for (const Row* row = newest; row; row = row->older)
        for (const Handle* handle = row->handles; handle; handle = handle->next)
            if (header_kind(handle->header) == Kind::buffer)
                binaries.push_back(heap.make_tuple(heap.make_integer(reinterpret_cast<Word>(handle->target)),
                                                   Term::small(handle->target->weight()),
                                                   Term::small(handle->target->reference_count())));
}

Term describe_binaries(Heap& heap, Table& table) {
    ListBuilder binaries(heap);
    for (Table::Shard& shard : table.shards()) {
        const Table::Locked<Access::read> locked(shard);
        table.walk(shard, {Term::none(), 0}, Direction::forward, [&](const Row* row) {
            list_binaries(heap, row, binaries);
            return true;
        });
    }
    return binaries.finish();
}

Term describe_binaries_of_key(Process& self, Table& table, Term term) {
    ListBuilder binaries(self.heap());
    const Key key = table.key(term);
    const Table::Locked<Access::read> locked(table.shard_of(key));
    list_binaries(self.heap(), table.shard_of(key).store.find(key), binaries);
    return binaries.finish();
}

Term set_privilege(Process& self, bool is_held) {
    self.attachment<Privilege>().is_held = is_held;
    return atom::ok;
}

/// The value of an item of ets:info/2, or none.
Term describe(Process& self, Table& table, Term item) {
    const TableOptions& options = table.options();
    if (item == "size"_atom) return Term::small(table.usage().rows);
    if (item == "memory"_atom) return Term::small(table.usage().words);
    if (item == "id"_atom) return table.to_term(self.heap());
    if (item == "name"_atom) return table.name;
    if (item == "type"_atom) return type_names()[static_cast<size_t>(options.type)];
    if (item == "keypos"_atom) return Term::small(options.key_index + 1);
    if (item == "protection"_atom) return protection_names()[static_cast<size_t>(table.protection.load())];
    if (item == "named_table"_atom) return Term::boolean(options.is_named);
    if (item == "compressed"_atom) return Term::boolean(options.compressed);
    if (item == "read_concurrency"_atom) return Term::boolean(options.read_concurrency);
    if (item == "write_concurrency"_atom) return options.write_concurrency;
    if (item == "decentralized_counters"_atom) return Term::boolean(options.decentralized_counters);
    if (item == "node"_atom) return self.runtime().node().name;
    if (item == "fixed"_atom) return Term::boolean(table.is_fixed);
    if (item == "safe_fixed"_atom) return describe_fixation(self, table, false);
    if (item == "safe_fixed_monotonic_time"_atom) return describe_fixation(self, table, true);
    if (item == "binary"_atom) return describe_binaries(self.heap(), table);
    if (item == "stats"_atom) return atom::false_;
    if (item != "owner"_atom && item != "heir"_atom) return Term::none();
    const Term pid = item == "owner"_atom ? table.owner.load() : catalogue(self).heir_of(table);
    return pid.is_none() ? "none"_atom : pid;
}

/// Anyone may ask about a table, and one that is gone is `undefined`.
template <typename Describe>
Result inspect(Process& self, Term id, Describe&& describe_table) {
    Table* table = find_table(self, id);
    if (!table && !id.is_atom()) return no_such_table(id);
    if (!table || table->owner.load().is_none()) return atom::undefined;
    const Result description = describe_table(*table);
    return table->owner.load().is_none() ? Result(atom::undefined) : description;
}

Result info_item(Process& self, Term id, Term item) {
    return inspect(self, id, [&](Table& table) {
        const Term value = describe(self, table, item);
        return value.is_none() ? badarg() : Result(value);
    });
}

Result info(Process& self, Term id) {
    return inspect(self, id, [&](Table& table) -> Result {
        ListBuilder items(self.heap());
        for (const Term item :
             {"id"_atom, "decentralized_counters"_atom, "read_concurrency"_atom, "write_concurrency"_atom,
              "compressed"_atom, "memory"_atom, "owner"_atom, "heir"_atom, "name"_atom, "size"_atom,
              "node"_atom, "named_table"_atom, "type"_atom, "keypos"_atom, "protection"_atom})
            items.push_back(self.heap().make_tuple(item, describe(self, table, item)));
        return items.finish();
    });
}

}  // namespace

void register_table_natives(NativeTable& table) {
    table.add<create>("ets", "new");
    add_writer<destroy>(table, "delete");
    add_writer<rename>(table, "rename");
    add_writer<give_away>(table, "give_away");
    add_writer<setopts>(table, "setopts");
    add_reader<safe_fixtable>(table, "safe_fixtable");
    table.add<whereis>("ets", "whereis");
    table.add<set_privilege>("erts_internal", "ets_super_user");
    table.add<&TableNative<Access::read, describe_binaries_of_key>::call>("erts_internal",
                                                                          "ets_lookup_binary_info");
    table.add<request_all>("ets", "internal_request_all");
    table.add<info>("ets", "info");
    table.add<info_item>("ets", "info");
}

}  // namespace purlin::stdlib::ets
