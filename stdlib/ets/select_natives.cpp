#include <algorithm>

#include "stdlib/ets/compiled_spec.hpp"
#include "stdlib/ets/key_patterns.hpp"
#include "stdlib/ets/natives.hpp"
#include "stdlib/ets/scan.hpp"
#include "stdlib/natives/portable_hash.hpp"
#include "vm/process/work_meter.hpp"

namespace purlin::stdlib::ets {
namespace {

enum class Purpose : uint8_t { collect, count, erase, replace };

/// The elements of a continuation, laid out so that ets:repair_continuation/2 can mend it.
enum Continuation : uint8_t {
    table_at,
    position_at,
    direction_at,
    limit_at,
    spec_at,
    surplus_at,
    continuation_size = 8
};

constexpr uint32_t stock_slots = 256;

/// An atom's place in the order in which the stock VM lists a small hash table. OTP leaves that undefined,
/// but it is the same in every run, so programs rely on it: RabbitMQ's boot steps do, through `digraph`.
uint32_t stock_slot(Term atom) {
    WorkMeter unmetered;
    return portable_hash2(unmetered, atom) % stock_slots;
}

/// One call's work. It starts on the scheduler's stack, and moves to a fiber if there is much of it.
class Selection {
public:
    static constexpr size_t unlimited = SIZE_MAX;

    Selection(Process& self, Table& table, Purpose purpose, Term source, Direction direction, Term position)
        : self_(self),
          table_(table),
          purpose_(purpose),
          direction_(direction),
          scan_(table, source, direction, position) {}

    static Result run(Selection selection) {
        constexpr size_t keys_before_fiber = 2048;
        if (selection.advance(keys_before_fiber)) return selection.finish();
        Process& self = selection.self_;
        return run_yielding(self, [rest = std::move(selection)] mutable {
            return guard_memory([&] {
                rest.advance(unlimited);
                return rest.finish();
            });
        });
    }

    void add_result(Term result, Term key = Term::none()) {
        if (is_reversed() && key.is_atom() && by_atom_.size() < stock_slots) {
            by_atom_.emplace_back(stock_slot(key) * stock_slots + by_atom_.size(), result);
            return;
        }
        if (is_reversed()) {
            first_ = self_.heap().make_cons(result, first_);
            return;
        }
        const Term cell = self_.heap().make_cons(result, Term::nil());
        (last_.is_nil() ? first_ : last_.cell()[1]) = cell;
        last_ = cell;
        if (++count_ == limit) last_wanted_ = cell;
    }

    MatchSpec own_program;
    Ref<CompiledSpec> shared_program;  // instead, for a selection in chunks
    size_t limit = unlimited;
    bool is_exhausted = false;

private:
    /// As on the stock VM, a hash table is listed against the order of ets:next/2.
    bool is_reversed() const { return limit == unlimited && !table_.is_ordered(); }
    bool is_done() const { return is_exhausted || scan_.is_finished() || count_ >= limit; }

    /// True once there is nothing more to do.
    bool advance(size_t keys) {
        constexpr size_t least_batch = 8, largest_batch = 256, keys_per_reduction = 2;
        const Access access =
            purpose_ == Purpose::erase || purpose_ == Purpose::replace ? Access::write : Access::read;
        for (size_t done = 0; !is_done() && done < keys;) {
            const size_t batch = std::clamp(std::max(limit, done), least_batch, largest_batch);
            const size_t visited =
                scan_.advance(self_.heap(), access, batch, [this](Store& store, Row* newest) {
                    visit(store, newest);
                    return count_ < limit;
                });
            done += visited;
            self_.consume(visited / keys_per_reduction);
        }
        return is_done();
    }

    Term result_for(const Row& row) const {
        return (shared_program ? shared_program->program : own_program).run(self_, row.tuple());
    }

    void visit(Store& store, Row* newest) {
        if (purpose_ == Purpose::erase) {
            count_ +=
                store.erase_if(newest, [this](const Row& row) { return result_for(row) == atom::true_; });
        } else if (!newest->older || is_reversed()) {
            for (Row* row = newest; row;) visit_row(store, std::exchange(row, row->older));
        } else {
            SmallVector<Row*> rows;
            for (Row* row = newest; row; row = row->older) rows.push_back(row);
            while (!rows.empty()) visit_row(store, rows.pop_back());
        }
    }

    void visit_row(Store& store, Row* row) {
        const Term result = result_for(*row);
        if (result.is_none()) return;
        if (purpose_ == Purpose::collect) {
            add_result(result == row->tuple() ? row->copy_to(self_.heap()) : self_.heap().copy(result),
                       table_.key_of(*row).term);
        } else if (purpose_ == Purpose::count) {
            count_ += result == atom::true_ ? 1 : 0;
        } else if (table_.can_hold(result) &&
                   exactly_equal(Tuple(result)[table_.options().key_index], table_.key_of(*row).term)) {
            store.replace(row, Row::make(result, row->hash));
            ++count_;
        }
    }

    Result finish() {
        if (table_.owner.load().is_none()) return badarg().because("id"_atom);
        if (purpose_ != Purpose::collect) return Term::small(count_);
        std::ranges::sort(by_atom_, {}, &std::pair<size_t, Term>::first);
        for (const auto& [rank, result] : by_atom_) add_result(result);
        if (limit == unlimited) return first_;
        if (count_ == 0) return end_of_table();
        Heap& heap = self_.heap();
        const Term surplus =
            count_ > limit ? std::exchange(last_wanted_.cell()[1], Term::nil()) : Term::nil();
        const bool has_more = !is_exhausted && !scan_.is_finished();
        if (!has_more && surplus.is_nil()) return heap.make_tuple(first_, end_of_table());
        return heap.make_tuple(
            first_,
            heap.make_tuple(table_.to_term(heap), has_more ? heap.make_tuple(scan_.position()) : Term::nil(),
                            Term::boolean(direction_ == Direction::forward), Term::small(limit),
                            shared_program->to_term(heap), surplus, Term::small(0), Term::small(0)));
    }

    Process& self_;
    Table& table_;  // kept alive by the scan
    Purpose purpose_;
    Direction direction_;
    Scan scan_;
    size_t count_ = 0;
    std::vector<std::pair<size_t, Term>> by_atom_;  // results that wait to be put in stock's order
    Term first_ = Term::nil();
    Term last_ = Term::nil();
    Term last_wanted_ = Term::nil();
};

template <Purpose Goal, Direction Way = Direction::forward>
Result select(Process& self, Table& table, Term source) {
    if (Goal == Purpose::replace && table.options().type == TableType::bag)
        return badarg().because("table_type"_atom);
    auto program = MatchSpec::compile(self.runtime(), source, MatchSpec::Dialect::table);
    if (!program || (Goal == Purpose::replace && !keeps_keys(table, source))) return badarg();
    Selection selection(self, table, Goal, source, Way, Term::none());
    selection.own_program = std::move(*program);
    return Selection::run(std::move(selection));
}

bool is_limit(Term term) { return term.is_small() && term.small_value() > 0; }

template <Direction Way>
Result select_chunk(Process& self, Table& table, Term source, Term limit) {
    auto spec = CompiledSpec::compile(self.runtime(), source);
    if (!spec || !is_limit(limit)) return badarg();
    Selection selection(self, table, Purpose::collect, source, Way, Term::none());
    selection.shared_program = std::move(spec);
    selection.limit = static_cast<size_t>(limit.small_value());
    return Selection::run(std::move(selection));
}

Result select_more(Process& self, Term continuation) {
    if (continuation == end_of_table()) return continuation;
    if (!continuation.is_tuple(continuation_size)) return badarg();
    const Tuple state(continuation);
    return with_table<Access::read>(self, state[table_at], [&](Table& table) {
        auto* spec = resource_cast<CompiledSpec>(state[spec_at]);
        if (!spec || !is_limit(state[limit_at])) return badarg();
        const bool has_more = state[position_at].is_tuple(1);
        Selection selection(self, table, Purpose::collect, spec->source.get(),
                            state[direction_at] == atom::true_ ? Direction::forward : Direction::backward,
                            has_more ? Tuple(state[position_at])[0] : Term::none());
        selection.shared_program = Ref<CompiledSpec>(*spec);
        selection.limit = static_cast<size_t>(state[limit_at].small_value());
        selection.is_exhausted = !has_more;
        for (const Term result : List(state[surplus_at])) selection.add_result(result);
        return Selection::run(std::move(selection));
    });
}

enum class Wanted : uint8_t { variables, objects };

Term spec_for(Heap& heap, Term pattern, Wanted wanted) {
    const Term body = heap.make_list({wanted == Wanted::variables ? "$$"_atom : "$_"_atom});
    return heap.make_list({heap.make_tuple(pattern, Term::nil(), body)});
}

template <Wanted What>
Result match(Process& self, Table& table, Term pattern) {
    return select<Purpose::collect>(self, table, spec_for(self.heap(), pattern, What));
}

template <Wanted What>
Result match_chunk(Process& self, Table& table, Term pattern, Term limit) {
    return select_chunk<Direction::forward>(self, table, spec_for(self.heap(), pattern, What), limit);
}

}  // namespace

void register_select_natives(NativeTable& table) {
    add_reader<select<Purpose::collect>>(table, "select");
    add_reader<select<Purpose::collect, Direction::backward>>(table, "select_reverse");
    add_reader<select<Purpose::count>>(table, "select_count");
    add_writer<select<Purpose::erase>>(table, "internal_select_delete");
    add_writer<select<Purpose::replace>>(table, "select_replace");
    add_reader<select_chunk<Direction::forward>>(table, "select");
    add_reader<select_chunk<Direction::backward>>(table, "select_reverse");
    add_reader<match<Wanted::variables>>(table, "match");
    add_reader<match<Wanted::objects>>(table, "match_object");
    add_reader<match_chunk<Wanted::variables>>(table, "match");
    add_reader<match_chunk<Wanted::objects>>(table, "match_object");
    for (const char* name : {"select", "select_reverse", "match", "match_object"})
        table.add<select_more>("ets", name);
}

}  // namespace purlin::stdlib::ets
