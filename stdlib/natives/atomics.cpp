#include <sched.h>
#include <algorithm>

#include "stdlib/natives/families.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

using Cell = std::atomic<uint64_t>;

/// Zeroed cells, whose pages are not touched until they are used.
class Cells {
public:
    explicit Cells(size_t count) : cells_(static_cast<Cell*>(std::calloc(count, sizeof(Cell))), std::free) {
        if (!cells_) throw std::bad_alloc();
    }
    Cell& operator[](size_t index) const { return cells_.get()[index]; }

private:
    std::unique_ptr<Cell, void (*)(void*)> cells_;
};

/// An increment may be given signed or unsigned, and wraps around.
std::optional<uint64_t> to_increment(Term term) {
    if (const auto value = to_int64(term)) return static_cast<uint64_t>(*value);
    return to_uint64(term);
}

Term memory_entry(const Resource& resource, size_t header_bytes) {
    return Term::small(resource.weight() + header_bytes);
}

class Atomics final : public Resource {
public:
    Atomics(size_t count, bool is_signed)
        : Resource(count * sizeof(Cell)), size(count), is_signed_(is_signed), cells_(count) {}

    Cell* at(size_t position) const { return position - 1 < size ? &cells_[position - 1] : nullptr; }
    std::optional<uint64_t> to_bits(Term term) const {
        if (!is_signed_) return to_uint64(term);
        return to_int64(term) ? to_increment(term) : std::nullopt;
    }
    Term to_integer(Heap& heap, uint64_t bits) const {
        return is_signed_ ? heap.make_integer(static_cast<int64_t>(bits)) : heap.make_integer(bits);
    }
    uint64_t least() const { return is_signed_ ? uint64_t{1} << 63 : 0; }

    const size_t size;

private:
    bool is_signed_;
    Cells cells_;
};

/// Each counter is the sum of one cell for each core, which keeps writers off one another's cache lines.
class Counters final : public Resource {
public:
    Counters(size_t count, size_t stripes)
        : Resource(stripes * padded(count) * sizeof(Cell)),
          size(count),
          stripes_(stripes),
          cells_(stripes * padded(count)) {}

    uint64_t sum(size_t index) const {
        uint64_t total = 0;
        for (size_t stripe = 0; stripe < stripes_; ++stripe)
            total += cells_[stripe * padded(size) + index].load();
        return total;
    }
    void add(size_t index, uint64_t amount) const {
        cells_[static_cast<size_t>(sched_getcpu()) % stripes_ * padded(size) + index] += amount;
    }
    void put(size_t index, uint64_t value) {
        const SpinGuard guard(put_lock_);
        add(index, value - sum(index));
    }

    const size_t size;

private:
    static size_t padded(size_t count) { return count + 64 / sizeof(Cell); }

    size_t stripes_;
    Cells cells_;
    SpinLock put_lock_;
};

/// Calls `make` with a valid number of cells.
template <typename Make>
Result create(Process& self, Term size, Make&& make) {
    constexpr uint64_t max_size = uint64_t{1} << 40;
    const auto count = to_uint64(size);
    if (!count || *count == 0) return size.is(Kind::positive_bignum) ? raise(atom::system_limit) : badarg();
    return *count > max_size ? raise(atom::system_limit) : Result(make(*count)->to_term(self.heap()));
}

Result atomics_new(Process& self, Term size, size_t options) {
    return create(self, size,
                  [&](size_t count) { return make_resource<Atomics>(count, (options & 1) != 0); });
}

Result get(Process& self, Atomics& atomics, size_t position) {
    const Cell* cell = atomics.at(position);
    return cell ? Result(atomics.to_integer(self.heap(), cell->load())) : badarg();
}

Result exchange(Process& self, Atomics& atomics, size_t position, Term value) {
    Cell* cell = atomics.at(position);
    const auto bits = atomics.to_bits(value);
    return cell && bits ? Result(atomics.to_integer(self.heap(), cell->exchange(*bits))) : badarg();
}

Result add_get(Process& self, Atomics& atomics, size_t position, Term amount) {
    Cell* cell = atomics.at(position);
    const auto increment = to_increment(amount);
    return cell && increment ? Result(atomics.to_integer(self.heap(), *cell += *increment)) : badarg();
}

template <Result (*Change)(Process&, Atomics&, size_t, Term)>
Result answering_ok(Process& self, Atomics& atomics, size_t position, Term value) {
    const Result result = Change(self, atomics, position, value);
    return result.is_ok() ? Result(atom::ok) : result;
}

Result compare_exchange(Process& self, Atomics& atomics, size_t position, Term expected, Term desired) {
    Cell* cell = atomics.at(position);
    auto seen = atomics.to_bits(expected);
    const auto bits = atomics.to_bits(desired);
    if (!cell || !seen || !bits) return badarg();
    return cell->compare_exchange_strong(*seen, *bits) ? atom::ok : atomics.to_integer(self.heap(), *seen);
}

Term atomics_info(Process& self, Atomics& atomics) {
    Heap& heap = self.heap();
    return Map::of(heap, {{"size"_atom, Term::small(atomics.size)},
                          {"min"_atom, atomics.to_integer(heap, atomics.least())},
                          {"max"_atom, atomics.to_integer(heap, atomics.least() - 1)},
                          {"memory"_atom, memory_entry(atomics, sizeof atomics)}});
}

Result counters_new(Process& self, Term size) {
    const size_t stripes = std::max(self.runtime().options().schedulers, 1U);
    return create(self, size, [&](size_t count) { return make_resource<Counters>(count, stripes); });
}

Result counters_get(Process& self, Counters& counters, size_t position) {
    if (position - 1 >= counters.size) return badarg();
    return self.heap().make_integer(static_cast<int64_t>(counters.sum(position - 1)));
}

Result counters_add(Process& /*self*/, Counters& counters, size_t position, Term amount) {
    const auto increment = to_increment(amount);
    if (position - 1 >= counters.size || !increment) return badarg();
    counters.add(position - 1, *increment);
    return atom::ok;
}

Result counters_put(Process& /*self*/, Counters& counters, size_t position, int64_t value) {
    if (position - 1 >= counters.size) return badarg();
    counters.put(position - 1, static_cast<uint64_t>(value));
    return atom::ok;
}

Term counters_info(Process& self, Counters& counters) {
    return Map::of(self.heap(), {{"size"_atom, Term::small(counters.size)},
                                 {"memory"_atom, memory_entry(counters, sizeof counters)}});
}

}  // namespace

void register_atomics_natives(NativeTable& table) {
    table.add<atomics_new>("erts_internal", "atomics_new");
    table.add<get>("atomics", "get");
    table.add<exchange>("atomics", "exchange");
    table.add<answering_ok<exchange>>("atomics", "put");
    table.add<add_get>("atomics", "add_get");
    table.add<answering_ok<add_get>>("atomics", "add");
    table.add<compare_exchange>("atomics", "compare_exchange");
    table.add<atomics_info>("atomics", "info");
    table.add<counters_new>("erts_internal", "counters_new");
    table.add<counters_get>("erts_internal", "counters_get");
    table.add<counters_add>("erts_internal", "counters_add");
    table.add<counters_put>("erts_internal", "counters_put");
    table.add<counters_info>("erts_internal", "counters_info");
}

}  // namespace purlin::stdlib
