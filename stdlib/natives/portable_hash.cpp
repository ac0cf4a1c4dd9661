#include <cstring>

#include "stdlib/natives/families.hpp"
#include "stdlib/natives/portable_hash.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/record.hpp"
#include "vm/term/text.hpp"
#include "vm/term/wire_identifier.hpp"

namespace purlin::stdlib {
namespace {

constexpr uint32_t low_half(uint64_t value) { return static_cast<uint32_t>(value); }
constexpr uint32_t high_half(uint64_t value) { return static_cast<uint32_t>(value >> 32); }
bool is_byte(Term term) { return is_small_in(term, 0, UINT8_MAX); }
uint64_t float_bits(Term term) { return std::bit_cast<uint64_t>(term.float_value() + 0.0); }  // -0.0 as 0.0

/// Its layout and its values. Stock's hash of a record follows the order in which a node has made its atoms.
std::span<const Term> parts_of(Record record) {
    return {Term(record).object() + 1, 1 + record.values().size()};
}

/// The PJW hash of an atom's text, with Latin-1 characters as single bytes.
uint32_t atom_hash(Term atom) {
    uint32_t hash = 0;
    for (auto rest = as_bytes(atom_text(atom)); !rest.empty();) {
        const bool is_latin1_pair = (rest[0] & 0xFE) == 0xC2;
        hash = (hash << 4) + (is_latin1_pair ? decode_utf8(rest).code_point : rest[0]);
        rest = rest.subspan(is_latin1_pair ? 2 : 1);
        hash = (hash ^ (hash & 0xF0000000) >> 24) & 0x0FFFFFFF;
    }
    return hash;
}

/// A bitstring as whole bytes and a last few bits.
struct SplitBits {
    explicit SplitBits(Bitstring bitstring) : odd_count(bitstring.bit_size() % 8) {
        const BitSpan bits = bitstring.bits();
        bytes = {bits.base + bits.offset / 8, bits.size / 8};
        if (!bits.is_aligned()) {
            aligned.resize(bytes.size());
            copy_bits(aligned.data(), 0, bits.subspan(0, bytes.size() * 8));
            bytes = aligned;
        }
        if (odd_count != 0)
            odd_value = low_half(read_bits(bits.base, bits.offset + bytes.size() * 8, odd_count));
    }

    std::vector<uint8_t> aligned;
    std::span<const uint8_t> bytes;
    uint32_t odd_count;
    uint32_t odd_value = 0;
};

/// phash2: Bob Jenkins's 1996 mix, salted for each type with a multiple of the golden ratio.
class JenkinsHasher {
public:
    explicit JenkinsHasher(WorkMeter& meter) : meter_(meter) {}

    uint32_t run(Term term) {
        for (visit(term); !steps_.empty(); meter_.add(2)) {
            const Step step = steps_.pop_back();
            if (step.kind == Step::Kind::term) {
                visit(step.term);
            } else if (step.kind == Step::Kind::entry_end) {
                entries_ ^= std::exchange(hash_, 0);
            } else {
                hash_ = step.outer_hash;
                absorb(map_entries, std::exchange(entries_, step.outer_entries));
            }
        }
        return hash_;
    }

private:
    enum Salt : uint8_t {
        plain = 1,
        nil,
        atom,
        bytes_in_list,
        pid,
        port,
        reference,
        tuple = 9,
        negative_digits,
        positive_digits,
        real,
        binary,
        external_fun,
        odd_bits,
        map_size,
        map_entries = 19
    };
    static constexpr uint32_t golden_ratio = 0x9E3779B9;

    struct Step {
        enum class Kind : uint8_t { term, entry_end, map_end } kind;
        Term term;
        uint32_t outer_hash;
        uint32_t outer_entries;
    };

    static void mix(uint32_t& a, uint32_t& b, uint32_t& c) {
        const auto round = [&](int first, int second, int third) {
            a = (a - b - c) ^ c >> first;
            b = (b - c - a) ^ a << second;
            c = (c - a - b) ^ b >> third;
        };
        round(13, 8, 13);
        round(12, 16, 5);
        round(3, 10, 15);
    }

    void absorb(Salt salt, uint32_t first, uint32_t second = 0) {
        first += salt * golden_ratio;
        second += salt * golden_ratio;
        mix(first, second, hash_);
    }
    void visit_later(Term term) { steps_.push_back({.kind = Step::Kind::term, .term = term}); }
    void visit_later(std::span<const Term> terms) {
        for (size_t i = terms.size(); i-- > 0;) visit_later(terms[i]);
    }

    void visit(Term term) {
        constexpr uint32_t lone_nil = 3468870702, nil_tag = 2;
        if (term.is_small()) return visit_integer(term);
        if (term.is_cons()) return visit_list(term);
        if (term.is_nil() || term.is_atom()) {
            const uint32_t text_hash = term.is_nil() ? 0 : atom_hash(term);
            if (hash_ != 0) return term.is_nil() ? absorb(nil, nil_tag) : absorb(atom, text_hash);
            hash_ = term.is_nil() ? lone_nil : text_hash;
            return;
        }
        if (term.is_tuple()) {
            absorb(tuple, low_half(Tuple(term).size()));
            return visit_later(Tuple(term).elements());
        }
        if (term.is_bitstring()) return visit_bits(SplitBits(Bitstring(term)));
        if (term.is_float()) return absorb(real, high_half(float_bits(term)), low_half(float_bits(term)));
        if (term.is_bignum()) return visit_integer(term);
        if (term.is_map()) return visit_map(Map(term));
        if (term.is_record()) return visit_later(parts_of(Record(term)));
        if (term.is_fun()) return visit_fun(Fun(term));
        const auto id = identifier_words(term).id;
        if (term.is_port()) return absorb(port, id[0], id[1]);
        absorb(term.is_pid() ? pid : reference, id[0], 0);
    }

    void visit_integer(Term integer) {
        constexpr int64_t short_limit = 1 << 27;
        if (is_small_in(integer, -short_limit, short_limit - 1)) {
            if (integer.small_value() < 0) absorb(plain, static_cast<uint32_t>(-integer.small_value()));
            return absorb(plain, static_cast<uint32_t>(integer.small_value()));
        }
        const Limbs limbs(integer);
        for (const Word limb : limbs.magnitude())
            absorb(limbs.negative() ? negative_digits : positive_digits, low_half(limb), high_half(limb));
    }

    void visit_list(Term list) {
        while (list.is_cons() && is_byte(list.head())) {
            uint32_t group = 0;
            for (int count = 0; count < 4 && list.is_cons() && is_byte(list.head());
                 ++count, list = list.tail())
                group = group << 8 | static_cast<uint32_t>(list.head().small_value());
            absorb(bytes_in_list, group);
            meter_.add(4);
        }
        visit_later(list.is_cons() ? std::span<const Term>(list.cell(), 2) : std::span<const Term>(&list, 1));
    }

    /// Entries are hashed each by itself and combined by xor, so their order does not matter.
    void visit_map(Map map) {
        absorb(map_size, low_half(map.size()));
        if (map.size() == 0) return;
        steps_.push_back({Step::Kind::map_end, {}, std::exchange(hash_, 0), std::exchange(entries_, 0)});
        map.for_each([&](Term key, Term value) {
            steps_.push_back({.kind = Step::Kind::entry_end});
            visit_later(value);
            visit_later(key);
        });
    }

    void visit_fun(Fun fun) {
        const FunEntry& entry = fun.entry();
        absorb(plain, entry.is_external ? entry.arity : entry.captured_count, atom_hash(entry.module));
        if (entry.is_external) return absorb(external_fun, atom_hash(entry.name));
        absorb(plain, entry.index, entry.old_uniq);
        visit_later(fun.captured());
    }

    void visit_bits(const SplitBits& bits) {
        hash_ += binary * golden_ratio;
        if (bits.bytes.empty() && bits.odd_count == 0) return;
        uint32_t a = golden_ratio, b = golden_ratio;
        std::array<uint32_t, 3> block{};
        auto rest = bits.bytes;
        for (; rest.size() >= sizeof block; rest = rest.subspan(sizeof block)) {
            std::memcpy(block.data(), rest.data(), sizeof block);
            mix(a += block[0], b += block[1], hash_ += block[2]);
            meter_.add();
        }
        block = {};
        if (!rest.empty()) std::memcpy(block.data(), rest.data(), rest.size());
        mix(a += block[0], b += block[1], hash_ += (block[2] << 8) + low_half(bits.bytes.size()));
        if (bits.odd_count != 0) absorb(odd_bits, bits.odd_count, bits.odd_value);
    }

    WorkMeter& meter_;
    SmallVector<Step> steps_;
    uint32_t hash_ = 0;
    uint32_t entries_ = 0;
};

/// phash: a polynomial over bytes, with primes just above 2^28 as the multipliers.
class PolynomialHasher {
public:
    explicit PolynomialHasher(WorkMeter& meter) : meter_(meter) {}

    uint32_t run(Term term) {
        for (visit(term); !steps_.empty(); meter_.add(2)) {
            const Step step = steps_.pop_back();
            if (step.term.is_none())
                absorb(step.prime, step.addend);
            else if (step.is_list_rest)
                visit_list(step.term);
            else
                visit(step.term);
        }
        return hash_;
    }

private:
    enum Prime : uint32_t {
        text = 268440163,
        digits = 268439161,
        positive = 268435459,
        negative = 268436141,
        pid_digits = 268438633,
        real = 268437017,
        list_end = 268437511,
        tuple_end = 268439627,
        local_fun = 268440479,
        external_fun = 268440577,
        odd_bits = 268440581,
        map = 268440593,
        map_offset = 268440611
    };

    struct Step {
        Term term = Term::none();
        bool is_list_rest = false;
        Prime prime = text;
        uint32_t addend = 0;
    };

    void absorb(Prime prime, uint32_t addend = 0) { hash_ = hash_ * prime + addend; }
    void absorb_bytes(Prime prime, uint32_t word) {
        for (int shift = 0; shift < 32; shift += 8) absorb(prime, word >> shift & UINT8_MAX);
    }
    void visit_later(std::span<const Term> terms) {
        for (size_t i = terms.size(); i-- > 0;) steps_.push_back({terms[i]});
    }

    void visit(Term term) {
        if (term.is_nil()) return absorb(positive, 1);
        if (term.is_atom()) return absorb(text, atom_hash(term));
        if (term.is_integer()) return visit_integer(Limbs(term));
        if (term.is_cons()) return visit_list(term);
        if (term.is_fun()) return visit_fun(Fun(term));
        if (term.is_bitstring()) return visit_bits(SplitBits(Bitstring(term)));
        if (term.is_float()) return absorb(real, low_half(float_bits(term)) ^ high_half(float_bits(term)));
        if (term.is_map()) return absorb(map, map_offset + portable_hash2(meter_, term));
        if (term.is_record()) return visit_later(parts_of(Record(term)));
        if (!term.is_tuple()) return visit_identifier(term);
        steps_.push_back({.prime = tuple_end, .addend = low_half(Tuple(term).size())});
        visit_later(Tuple(term).elements());
    }

    void visit_identifier(Term identifier) {
        const auto id = identifier_words(identifier).id;
        if (identifier.is_port() && id[1] != 0) absorb_bytes(external_fun, id[1]);
        absorb_bytes(identifier.is_pid() ? pid_digits : tuple_end, id[0]);
        absorb(identifier.is_pid() ? real : local_fun);
    }

    void visit_integer(const Limbs& limbs) {
        if (limbs.magnitude().empty()) absorb_bytes(digits, 0);
        for (const Word& limb : limbs.magnitude()) {
            absorb_bytes(digits, low_half(limb));
            if (high_half(limb) != 0 || &limb != &limbs.magnitude().back())
                absorb_bytes(digits, high_half(limb));
        }
        absorb(limbs.negative() ? negative : positive);
    }

    void visit_list(Term list) {
        for (; list.is_cons() && is_byte(list.head()); list = list.tail())
            absorb(digits, static_cast<uint32_t>(list.head().small_value()));
        steps_.push_back(list.is_cons() ? Step{list.tail(), true} : Step{.prime = list_end});
        steps_.push_back({list.is_cons() ? list.head() : list});
    }

    void visit_fun(Fun fun) {
        const FunEntry& entry = fun.entry();
        absorb(entry.is_external ? external_fun : local_fun,
               entry.is_external ? entry.arity : entry.captured_count);
        absorb(text, atom_hash(entry.module));
        if (entry.is_external) return absorb(text, atom_hash(entry.name));
        absorb(digits, entry.index);
        absorb(digits, entry.old_uniq);
        visit_later(fun.captured());
    }

    void visit_bits(const SplitBits& bits) {
        meter_.add(bits.bytes.size() / WorkMeter::bytes_per_unit);
        for (const uint8_t byte : bits.bytes) absorb(text, byte);
        if (bits.odd_count != 0) {
            absorb(text, bits.odd_value);
            absorb(odd_bits, bits.odd_count);
        }
        absorb(negative, low_half(bits.bytes.size()));
    }

    WorkMeter& meter_;
    SmallVector<Step> steps_;
    uint32_t hash_ = 0;
};

template <uint32_t (*Hash)(WorkMeter&, Term), int Least>
Result hash_in_range(Process& self, Term term, size_t range) {
    if (range == 0 || range > size_t{1} << 32) return badarg();
    WorkMeter meter(self);
    return Term::small(Hash(meter, term) % range + Least);
}

Result phash2(Process& self, Term term) {
    constexpr size_t default_range = size_t{1} << 27;
    return hash_in_range<portable_hash2, 0>(self, term, default_range);
}

}  // namespace

uint32_t portable_hash(WorkMeter& meter, Term term) { return PolynomialHasher(meter).run(term); }
uint32_t portable_hash2(WorkMeter& meter, Term term) { return JenkinsHasher(meter).run(term); }

void register_hash_natives(NativeTable& table) {
    add_metered<hash_in_range<portable_hash, 1>>(table, "erlang", "phash");
    add_metered<hash_in_range<portable_hash2, 0>>(table, "erlang", "phash2");
    add_metered<phash2>(table, "erlang", "phash2");
}

}  // namespace purlin::stdlib
