#include "vm/term/atom.hpp"

#include <xxhash.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <mutex>
#include <utility>

#include "vm/support/lazy_array.hpp"
#include "vm/term/dormant_atoms.hpp"

namespace purlin::vm {
namespace {

constexpr size_t default_limit = size_t{1} << 20;
constexpr size_t kept_for_code = size_t{1} << 16;

size_t current_limit = default_limit;
AtomEntry default_entries[default_limit + kept_for_code];

constexpr size_t most_dormant = size_t{1} << 18;
std::atomic<bool> dormant[most_dormant];
std::atomic<size_t> dormant_count = 0;
thread_local constinit std::vector<Term>* dormant_met = nullptr;

bool is_dormant(Term atom) {
    return atom.payload() < most_dormant && dormant[atom.payload()].load(std::memory_order_relaxed);
}

/// Whether it was dormant.
bool wake_up(Term atom) { return is_dormant(atom) && dormant[atom.payload()].exchange(false); }

/// An insert-only hash table that readers search without a lock. It is never freed: atoms outlive nodes.
class AtomTable {
public:
    AtomTable(){
#define PURLIN_ATOM(name, text) intern(text);
        PURLIN_FIXED_ATOMS(PURLIN_ATOM)
#undef PURLIN_ATOM
    }

    Term find(std::string_view text) const {
        return find(text, hash_of(text));
    }

    Term intern(std::string_view text, size_t limit = max_atoms()) {
        const uint32_t hash = hash_of(text);
        if (const Term found = find(text, hash); !found.is_none()) return found;
        if (text.size() > max_atom_characters && characters_in(text) > max_atom_characters)
            return Term::none();
        const std::scoped_lock lock(mutex_);
        if (const Term found = find(text, hash); !found.is_none()) return found;
        const size_t index = count_;
        if (index >= std::min(limit + dormant_count, max_atoms())) return Term::none();
        atom_entries[index] = {store(text), prefix_of(text), static_cast<uint32_t>(text.size()), hash};
        if (dormant_met && index < most_dormant) {
            dormant[index].store(true, std::memory_order_relaxed);
            ++dormant_count;
        }
        if (2 * index > slots_.load()->mask) rehash();
        slots_.load()->insert(index);
        count_ = index + 1;
        return Term::atom_at(index);
    }

    size_t count() const { return count_; }

private:
    struct Slots {
        size_t mask;
        std::atomic<uint32_t>* entries;  // an atom's index plus one
        Slots* outgrown;                 // kept for readers that are still in it

        void insert(size_t index) const {
            size_t slot = atom_entries[index].hash & mask;
            while (entries[slot].load(std::memory_order_relaxed) != 0) slot = (slot + 1) & mask;
            entries[slot].store(static_cast<uint32_t>(index) + 1, std::memory_order_release);
        }
    };

    static Slots* make_slots(size_t size, Slots* outgrown) {
        return new Slots{size - 1, new std::atomic<uint32_t>[size](), outgrown};
    }
    static uint32_t hash_of(std::string_view text) {
        return static_cast<uint32_t>(XXH3_64bits(text.data(), text.size()));
    }

    static size_t characters_in(std::string_view text) {
        size_t count = 0;
        for (const char byte : text) count += (byte & 0xC0) != 0x80 ? 1 : 0;
        return count;
    }

    static uint64_t prefix_of(std::string_view text) {
        uint64_t prefix = 0;
        text.copy(reinterpret_cast<char*>(&prefix), sizeof prefix);
        return std::byteswap(prefix);
    }

    Term find(std::string_view text, uint32_t hash) const {
        const Slots& slots = *slots_.load(std::memory_order_acquire);
        for (size_t slot = hash & slots.mask;; slot = (slot + 1) & slots.mask) {
            const uint32_t entry = slots.entries[slot].load(std::memory_order_acquire);
            if (entry == 0) return Term::none();
            const Term atom = Term::atom_at(entry - 1);
            if (atom_entries[entry - 1].hash == hash && atom_text(atom) == text) return atom;
        }
    }

    void rehash() {
        Slots* larger = make_slots(4 * (slots_.load()->mask + 1), slots_);
        for (size_t index = 0; index < count_; ++index) larger->insert(index);
        slots_ = larger;
    }

    const char* store(std::string_view text) {
        constexpr size_t block_size = size_t{64} * 1024;
        if (text_room_ <= text.size()) {
            text_top_ = new char[block_size];
            text_room_ = block_size;
        }
        char* copy = text_top_;
        copy[text.copy(copy, text.size())] = '\0';
        text_top_ += text.size() + 1;
        text_room_ -= text.size() + 1;
        return copy;
    }

    std::mutex mutex_;
    std::atomic<Slots*> slots_ = make_slots(size_t{1} << 16, nullptr);
    std::atomic<size_t> count_ = 0;
    char* text_top_ = nullptr;
    size_t text_room_ = 0;
};

AtomTable& table() {
    static auto* const instance = new AtomTable;
    return *instance;
}

// The fixed atoms have their text even if nothing is ever interned.
[[maybe_unused]] const AtomTable& eager_table = table();

}  // namespace

AtomEntry* atom_entries = default_entries;

size_t atom_limit() { return current_limit; }
size_t max_atoms() { return current_limit + kept_for_code; }

void set_atom_limit(size_t limit) {
    if (limit > std::max(current_limit, default_limit)) {
        static const LazyArray<AtomEntry>* larger = nullptr;  // like the table, the last is never freed
        const auto* entries = new LazyArray<AtomEntry>(limit + kept_for_code);
        std::copy_n(atom_entries, table().count(), &(*entries)[0]);
        atom_entries = &(*entries)[0];
        delete std::exchange(larger, entries);
    }
    current_limit = limit;
}

Term intern(std::string_view text, size_t limit) {
    const Term atom = table().intern(text, limit);
    if (atom.is_none() || !is_dormant(atom)) return atom;
    if (dormant_met)
        dormant_met->push_back(atom);
    else
        DormantAtoms::wake({&atom, 1});
    return atom;
}

Term find_atom(std::string_view text) {
    const Term atom = table().find(text);
    return atom.is_none() || is_dormant(atom) ? Term::none() : atom;
}

size_t atom_count() {
    const size_t asleep = dormant_count;
    return table().count() - asleep;
}

DormantAtoms::DormantAtoms(std::vector<Term>* met) { dormant_met = met; }
DormantAtoms::~DormantAtoms() { dormant_met = nullptr; }

size_t DormantAtoms::count() { return dormant_count; }

bool DormantAtoms::are_possible() {
    return current_limit >= default_limit && table().count() < most_dormant / 2;
}

void DormantAtoms::wake(std::span<const Term> atoms) {
    dormant_count -= static_cast<size_t>(std::ranges::count_if(atoms, wake_up));
}

}  // namespace purlin::vm
