#pragma once

#include <optional>
#include <string>

#include "vm/support/small_vector.hpp"
#include "vm/term/bits.hpp"

namespace purlin::vm {

/// Calls `on_byte(uint8_t)` and `on_bits(Bitstring)` for the leaves of a bitstring or a nested list of bytes
/// and bitstrings. False if `data` is anything else, or once `on_bits` returns false.
template <typename OnByte, typename OnBits>
bool walk_iodata(Term data, OnByte&& on_byte, OnBits&& on_bits) {
    SmallVector<Term> tails;
    for (;;) {
        while (data.is_cons()) {
            const Term head = data.head();
            data = data.tail();
            if ((head.raw() & ~Term::small(255).raw()) == 0) {
                on_byte(static_cast<uint8_t>(head.small_value()));
            } else if (head.is_cons()) {
                if (!data.is_nil()) tails.push_back(data);
                data = head;
            } else if (!head.is_nil() && !(head.is_bitstring() && on_bits(Bitstring(head)))) {
                return false;
            }
        }
        if (!data.is_nil() && !(data.is_bitstring() && on_bits(Bitstring(data)))) return false;
        if (tails.empty()) return true;
        data = tails.pop_back();
    }
}

/// The bytes in `data`; nothing unless it is iodata.
std::optional<size_t> iodata_size(Term data);
/// Writes valid iodata to `out`, and returns the end of what it wrote.
uint8_t* write_iodata(Term data, uint8_t* out);
std::optional<std::string> iodata_to_string(Term data);

}  // namespace purlin::vm
