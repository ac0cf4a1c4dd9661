#include "vm/semantics/bit_building.hpp"

#include "vm/process/exceptions.hpp"
#include "vm/process/native.hpp"
#include "vm/semantics/bit_numbers.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/text.hpp"

namespace purlin::vm::semantics {
namespace {

constexpr size_t max_bits = size_t{1} << 43;

struct Piece {
    Term packed_segment;
    Term value;
    Term size;
};

enum class Fault : uint8_t { none, type, size, too_large, unit, too_short, invalid, no_float };
struct Measure {
    size_t bits;
    Fault fault = Fault::none;
};
constexpr Measure failed(Fault fault) { return {0, fault}; }

[[gnu::always_inline]] inline Measure scaled(Term size, size_t unit) {
    if (size.is(Kind::positive_bignum)) return failed(Fault::too_large);
    if (!size.is_small() || size.small_value() < 0) return failed(Fault::size);
    const auto count = static_cast<size_t>(size.small_value());
    return count > max_bits || count * unit > max_bits ? failed(Fault::too_large) : Measure{count * unit};
}

size_t utf8_bytes(int64_t code_point) {
    return code_point < 0x80 ? 1 : code_point < 0x800 ? 2 : code_point < 0x10000 ? 3 : 4;
}
size_t utf16_bytes(int64_t code_point) { return code_point < 0x10000 ? 2 : 4; }

BitSpan string_of(const Piece& piece) {
    const auto place = static_cast<size_t>(piece.size.small_value());
    return Bitstring(piece.value).bits().subspan((place >> 28) * 8, (place & 0xFFFFFFF) * 8);
}

[[gnu::always_inline]] inline Measure measure_bitstring(const Piece& piece, size_t unit) {
    if (piece.size == atom::all) {
        if (!piece.value.is_bitstring()) return failed(Fault::type);
        const size_t bits = Bitstring(piece.value).bit_size();
        return unit > 1 && (std::has_single_bit(unit) ? bits & (unit - 1) : bits % unit) != 0
                   ? failed(Fault::unit)
                   : Measure{bits};
    }
    const Measure wanted = scaled(piece.size, unit);
    if (wanted.fault != Fault::none) return wanted;
    if (!piece.value.is_bitstring()) return failed(Fault::type);
    return Bitstring(piece.value).bit_size() < wanted.bits ? failed(Fault::too_short) : wanted;
}

/// Checks a segment, so that writing it cannot fail.
[[gnu::always_inline]] inline Measure measure(const Piece& piece) {
    const Segment segment = Segment::unpack(piece.packed_segment);
    const Term value = piece.value;
    switch (segment.type) {
        case SegmentType::integer: {
            const Measure size = scaled(piece.size, segment.unit);
            return size.fault == Fault::none && !value.is_integer() ? failed(Fault::type) : size;
        }
        case SegmentType::float_: {
            const Measure size = scaled(piece.size, segment.unit);
            if (size.fault != Fault::none) return size;
            if (!is_float_size(size.bits)) return failed(Fault::invalid);
            if (!value.is_number()) return failed(Fault::type);
            return to_double(value) ? size : failed(Fault::no_float);
        }
        case SegmentType::utf8:
        case SegmentType::utf16:
        case SegmentType::utf32:
            if (!value.is_small() || !is_code_point(value.small_value())) return failed(Fault::type);
            if (segment.type == SegmentType::utf32) return {32};
            return {8 * (segment.type == SegmentType::utf8 ? utf8_bytes(value.small_value())
                                                           : utf16_bytes(value.small_value()))};
        case SegmentType::string: return {string_of(piece).size};
        default:
            if (segment.has_computed_size && piece.size == atom::all) return failed(Fault::size);
            return measure_bitstring(piece, segment.unit);
    }
}

[[gnu::always_inline]] inline void write(uint8_t* base, size_t offset, size_t bits, const Piece& piece) {
    const Segment segment = Segment::unpack(piece.packed_segment);
    const auto code_point = static_cast<char32_t>(piece.value.small_value());
    switch (segment.type) {
        case SegmentType::integer:
        case SegmentType::utf32: write_integer(base, offset, bits, piece.value, segment.is_little); break;
        case SegmentType::float_:
            write_word(base, offset, bits, encode_float(to_double(piece.value).value_or(0), bits),
                       segment.is_little);
            break;
        case SegmentType::utf8: {
            std::array<uint8_t, 4> bytes{};
            encode_utf8(code_point, offset % 8 == 0 ? base + offset / 8 : bytes.data());
            if (offset % 8 != 0) copy_bits(base, offset, {bytes.data(), 0, bits});
            break;
        }
        case SegmentType::utf16:
            write_word(base, offset, 16, bits == 16 ? code_point : 0xD800 | (code_point - 0x10000) >> 10,
                       segment.is_little);
            if (bits == 32)
                write_word(base, offset + 16, 16, 0xDC00 | (code_point & 0x3FF), segment.is_little);
            break;
        case SegmentType::string: copy_bits(base, offset, string_of(piece)); break;
        default: copy_bits(base, offset, Bitstring(piece.value).bits().subspan(0, bits));
    }
}

Result refuse(Process& self, const Piece& piece, Fault fault) {
    const Segment segment = Segment::unpack(piece.packed_segment);
    const Term types[] = {"integer"_atom, "float"_atom, "binary"_atom,
                          "utf8"_atom,    "utf16"_atom, "utf32"_atom};
    const Term faults[] = {atom::ok,    "type"_atom,  "size"_atom,    "size"_atom,
                           "unit"_atom, "short"_atom, "invalid"_atom, "no_float"_atom};
    const Term type =
        types[static_cast<size_t>(segment.type <= SegmentType::utf32 ? segment.type : SegmentType::binary)];
    Term culprit = fault == Fault::size || fault == Fault::too_large ? piece.size : piece.value;
    if (fault == Fault::invalid) culprit = Term::small(scaled(piece.size, segment.unit).bits);
    Heap& heap = self.heap();
    const Term cause =
        heap.make_tuple(Term::small(segment.position), type, faults[static_cast<size_t>(fault)], culprit);
    const Term info = Map::of(heap, {{"cause"_atom, cause},
                                     {"function"_atom, "format_bs_fail"_atom},
                                     {"module"_atom, "erl_erts_errors"_atom}});
    return record(heap, {.kind = atom::error,
                         .reason = fault == Fault::too_large ? atom::system_limit : atom::badarg,
                         .location = heap.make_list({heap.make_tuple("error_info"_atom, info)})});
}

Term appendable(Heap& heap, size_t capacity, size_t bits) {
    return make_slice(heap, heap.make_handle(Kind::buffer, Buffer::allocate(capacity).detach(), bits), 0,
                      bits);
}

/// A bitstring that starts with `start` and has `more` bits to fill in. If `start` is the end of what has
/// been written to a buffer that has room, the two share it; that makes building by appending linear.
Term extend(Heap& heap, Term start, size_t more) {
    const BitSpan bits = Bitstring(start).bits();
    const size_t size = bits.size + more;
    if (start.kind() == Kind::slice) {
        const Term owner = start.as<Slice>().owner;
        auto& handle = owner.as<Handle>();
        if (handle.detail == bits.offset + bits.size && bits.offset + size <= handle.target->weight() * 8) {
            handle.detail += more;
            return make_slice(heap, owner, bits.offset, size);
        }
    }
    constexpr size_t min_capacity = 256;
    const Term copy = size <= HeapBinary::max_bytes * 8
                          ? heap.allocate_bitstring(size).term
                          : appendable(heap, std::max(min_capacity, size / 4), size);
    copy_bits(const_cast<uint8_t*>(Bitstring(copy).bits().base), 0, bits);
    return copy;
}

Result size_error(Measure size) {
    return raise(size.fault == Fault::too_large ? atom::system_limit : atom::badarg);
}

}  // namespace

Result build_binary(Process& self, const Term* arguments) {
    std::span pieces(reinterpret_cast<const Piece*>(arguments + 1),
                     static_cast<size_t>(arguments[0].small_value()));
    SmallVector<size_t> sizes;
    size_t total = 0;
    for (const Piece& piece : pieces) {
        const Measure size = measure(piece);
        if (size.fault != Fault::none) return refuse(self, piece, size.fault);
        sizes.push_back(size.bits);
        total += size.bits;
    }
    const SegmentType first = Segment::unpack(pieces[0].packed_segment).type;
    const bool appends =
        (first == SegmentType::append || first == SegmentType::private_append) && pieces[0].size == atom::all;
    const size_t kept = appends ? Bitstring(pieces[0].value).bit_size() : 0;
    const Term built = appends ? extend(self.heap(), pieces[0].value, total - kept)
                               : self.heap().allocate_bitstring(total).term;
    const BitSpan out = Bitstring(built).bits();
    size_t offset = out.offset + kept;
    for (size_t i = appends ? 1 : 0; i < pieces.size(); offset += sizes[i++])
        write(const_cast<uint8_t*>(out.base), offset, sizes[i], pieces[i]);
    self.memory.budget.left -= static_cast<int64_t>((total - kept) / bits_per_reduction);
    return built;
}

Result make_appendable(Process& self, const Term* arguments) {
    const size_t bytes = scaled(arguments[0], 1).bits;
    return bytes <= HeapBinary::max_bytes ? self.heap().allocate_binary(0).term
                                          : appendable(self.heap(), bytes, 0);
}

Result begin_binary(Process& self, const Term* arguments) {
    const Measure size = scaled(arguments[0], static_cast<size_t>(arguments[1].small_value()));
    return size.fault == Fault::none ? self.heap().allocate_bitstring(size.bits).term : size_error(size);
}

Result begin_append(Process& self, const Term* arguments) {
    const Measure more = scaled(arguments[1], 1);
    if (more.fault != Fault::none) return size_error(more);
    if (measure_bitstring({{}, arguments[0], atom::all}, static_cast<size_t>(arguments[2].small_value()))
            .fault != Fault::none)
        return badarg();
    return extend(self.heap(), arguments[0], more.bits);
}

Result put_segment(Process& /*self*/, const Term* arguments) {
    const Piece piece{arguments[2], arguments[3], arguments[4]};
    const Measure size = measure(piece);
    const auto position = static_cast<size_t>(arguments[1].small_value());
    if (size.fault != Fault::none || !arguments[0].is_bitstring() ||
        position + size.bits > Bitstring(arguments[0]).bit_size())
        return size_error(size);
    const BitSpan out = Bitstring(arguments[0]).bits();
    write(const_cast<uint8_t*>(out.base), out.offset + position, size.bits, piece);
    return Term::small(position + size.bits);
}

Result add_sizes(Process& /*self*/, const Term* arguments) {
    const Measure sizes[] = {scaled(arguments[0], 1),
                             scaled(arguments[1], static_cast<size_t>(arguments[2].small_value()))};
    for (const Measure size : sizes) {
        if (size.fault != Fault::none) return size_error(size);
    }
    return Term::small(sizes[0].bits + sizes[1].bits);
}

Result utf8_size(Process& /*self*/, const Term* arguments) {
    return Term::small(utf8_bytes(arguments[0].small_value()));
}
Result utf16_size(Process& /*self*/, const Term* arguments) {
    return Term::small(utf16_bytes(arguments[0].small_value()));
}

}  // namespace purlin::vm::semantics
