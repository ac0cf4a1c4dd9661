#include <cstring>

#include "stdlib/natives/families.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
namespace {

enum class Leaves : uint8_t { binaries, bitstrings };

std::optional<size_t> count_bits(WorkMeter& meter, Term data, Leaves leaves) {
    size_t bits = 0;
    const bool valid = walk_iodata(
        data, [&](uint8_t /*byte*/) { bits += 8; },
        [&](Bitstring leaf) {
            meter.add(2);
            bits += leaf.bit_size();
            return leaves == Leaves::bitstrings || leaf.bit_size() % 8 == 0;
        });
    return valid ? std::optional(bits) : std::nullopt;
}

Result iolist_size(Process& self, Term data) {
    WorkMeter meter(self);
    const auto bits = count_bits(meter, data, Leaves::binaries);
    return bits ? Result(self.heap().make_integer(*bits / 8)) : badarg();
}

template <Leaves Allowed>
Result flatten(Process& self, Term list) {
    if (!list.is_list()) return badarg();
    WorkMeter meter(self);
    const auto bits = count_bits(meter, list, Allowed);
    if (!bits) return badarg();
    if (list.is_cons() && list.tail().is_nil() && list.head().is_bitstring()) return list.head();
    meter.add(*bits / 8 / WorkMeter::bytes_per_unit);
    const auto [result, out] = self.heap().allocate_bitstring(*bits);
    size_t at = 0;
    walk_iodata(
        list,
        [&, out = out](uint8_t byte) {
            if (Allowed == Leaves::binaries || at % 8 == 0)
                out[at / 8] = byte;
            else
                write_bits(out, at, 8, byte);
            at += 8;
        },
        [&, out = out](Bitstring leaf) {
            const BitSpan source = leaf.bits();
            if (Allowed == Leaves::binaries && source.is_aligned())
                std::memcpy(out + at / 8, source.base + source.offset / 8, source.size / 8);
            else
                copy_bits(out, at, source);
            at += source.size;
            return true;
        });
    return result;
}

Result iolist_to_binary(Process& self, Term data) {
    return data.is_binary() ? Result(data) : flatten<Leaves::binaries>(self, data);
}

/// Large binaries are passed on as they are, and what lies between them is joined.
Result iolist_to_iovec(Process& self, Term data) {
    WorkMeter meter(self);
    Heap& heap = self.heap();
    ListBuilder vector(heap);
    std::string pending;
    const auto flush = [&] {
        if (!pending.empty()) vector.push_back(heap.make_binary(pending));
        pending.clear();
    };
    const bool valid = walk_iodata(
        data, [&](uint8_t byte) { pending += static_cast<char>(byte); },
        [&](Bitstring leaf) {
            meter.add(4);
            if (leaf.bit_size() % 8 != 0) return false;
            if (leaf.byte_size() <= 4 * HeapBinary::max_bytes) {
                pending += Binary(heap, leaf).text();
            } else {
                flush();
                vector.push_back(leaf);
            }
            return true;
        });
    flush();
    return valid ? Result(vector.finish()) : badarg();
}

Term bytes_to_list(Process& self, std::string_view bytes, Term tail = Term::nil()) {
    constexpr size_t piece = 4096;
    WorkMeter meter(self);
    for (; bytes.size() > piece; bytes.remove_suffix(piece)) {
        meter.add(piece);
        tail = self.heap().make_string(bytes.substr(bytes.size() - piece), tail);
    }
    meter.add(bytes.size());
    return self.heap().make_string(bytes, tail);
}

Term binary_to_list(Process& self, Binary binary) { return bytes_to_list(self, binary.text()); }

Result binary_range_to_list(Process& self, Binary binary, size_t first, size_t last) {
    if (first == 0 || first > last || last > binary.size()) return badarg();
    return bytes_to_list(self, binary.text().substr(first - 1, last - first + 1));
}

Term bitstring_to_list(Process& self, Bitstring bits) {
    Heap& heap = self.heap();
    const size_t odd = bits.bit_size() % 8;
    const size_t whole = bits.bit_size() - odd;
    const Term tail = odd == 0 ? Term::nil() : heap.make_list({bits.part(heap, whole, odd)});
    return bytes_to_list(self, Binary(heap, bits.part(heap, 0, whole)).text(), tail);
}

Result split_binary(Process& self, Bitstring bits, size_t position) {
    if (position > bits.bit_size() / 8) return badarg();
    Heap& heap = self.heap();
    const size_t at = position * 8;
    return heap.make_tuple(bits.part(heap, 0, at), bits.part(heap, at, bits.bit_size() - at));
}

}  // namespace

void register_iodata_natives(NativeTable& table) {
    add_metered<iolist_size>(table, "erlang", "iolist_size");
    add_metered<iolist_to_binary>(table, "erlang", "iolist_to_binary");
    add_metered<iolist_to_iovec>(table, "erlang", "iolist_to_iovec");
    add_metered<flatten<Leaves::binaries>>(table, "erlang", "list_to_binary");
    add_metered<flatten<Leaves::binaries>>(table, "binary", "list_to_bin");
    add_metered<flatten<Leaves::bitstrings>>(table, "erlang", "list_to_bitstring");
    add_metered<binary_to_list>(table, "erlang", "binary_to_list");
    add_metered<binary_range_to_list>(table, "erlang", "binary_to_list");
    add_metered<bitstring_to_list>(table, "erlang", "bitstring_to_list");
    table.add<split_binary>("erlang", "split_binary");
}

}  // namespace purlin::stdlib
