#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

/// An assembler for the few x86-64 instructions that baseline code has. A library would cost more to load and
/// to run than the whole tier does.
namespace purlin::vm::x86 {

enum Register : uint8_t { rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15 };
enum Condition : uint8_t {
    overflow,
    no_overflow,
    below,
    not_below,
    equal,
    not_equal,
    not_above,
    above,
    negative,
    not_negative,
    less = 12,
    not_less,
    not_greater,
    greater
};
enum class Alu : uint8_t { add = 0, bit_or = 1, bit_and = 4, subtract = 5, bit_xor = 6, compare = 7 };
enum class Shift : uint8_t { left = 4, right_unsigned = 5, right = 7 };
enum class Width : uint8_t { byte = 8, quarter = 16, half = 32, word = 64 };

constexpr Condition opposite(Condition condition) { return static_cast<Condition>(condition ^ 1); }
constexpr bool fits_32_bits(uint64_t word) {
    return static_cast<int64_t>(word) == static_cast<int32_t>(word);
}

/// A register, or the memory at a distance from one.
struct Place {
    constexpr Place(Register direct) : base(direct) {}
    constexpr Place(Register address, int32_t distance) : base(address), offset(distance), is_memory(true) {}
    Register base;
    int32_t offset = 0;
    bool is_memory = false;
};

struct Label {
    uint32_t index;
};

class Assembler {
public:
    Assembler() {
        constexpr size_t typical_bytes = 2048;
        bytes_.reserve(typical_bytes);
    }
    Label new_label() {
        places_.push_back(0);
        return {static_cast<uint32_t>(places_.size() - 1)};
    }
    void bind(Label label) { places_[label.index] = static_cast<uint32_t>(bytes_.size()); }
    uint32_t place_of(Label label) const { return places_[label.index]; }

    void move(Register to, Place from, Width width = Width::word) {
        if (width == Width::byte)
            encode({0x0F, 0xB6}, to, from, Width::half);
        else if (width == Width::quarter)
            encode({0x0F, 0xB7}, to, from, Width::half);
        else
            encode({0x8B}, to, from, width);
    }
    void store(Place to, Register from) { encode({0x89}, from, to); }
    void store_immediate(Place to, int32_t value) {
        encode({0xC7}, 0, to);
        put(value);
    }
    void move_immediate(Register to, uint64_t value) {
        const bool is_wide = value > UINT32_MAX;
        if (is_wide || to >= r8) put<uint8_t>((is_wide ? 0x48 : 0x40) | to >> 3);
        put<uint8_t>(0xB8 | (to & 7));
        if (is_wide)
            put(value);
        else
            put(static_cast<uint32_t>(value));
    }
    void address(Register to, Place memory) { encode({0x8D}, to, memory); }
    void alu(Alu operation, Register to, Place from) {
        encode({static_cast<uint8_t>(static_cast<int>(operation) << 3 | 3)}, to, from);
    }
    /// A byte register must be one of the first four.
    void alu_immediate(Alu operation, Place to, int32_t value, Width width = Width::word) {
        const bool is_short = width == Width::byte || value == static_cast<int8_t>(value);
        const uint8_t for_words = is_short ? 0x83 : 0x81;
        encode({width == Width::byte ? uint8_t{0x80} : for_words}, static_cast<int>(operation), to, width);
        if (is_short)
            put(static_cast<uint8_t>(value));
        else
            put(value);
    }
    void test_byte(Place place, uint8_t mask) {
        encode({0xF6}, 0, place, Width::byte);
        put(mask);
    }
    void shift(Shift direction, Register what, uint8_t count) {
        encode({0xC1}, static_cast<int>(direction), what);
        put(count);
    }
    void multiply(Register to, Place by) { encode({0x0F, 0xAF}, to, by); }
    /// Reverses the bytes of one of the first eight registers.
    void swap_bytes(Register what) {
        put<uint8_t>(0x48);
        put<uint8_t>(0x0F);
        put<uint8_t>(0xC8 | what);
    }

    /// Divides edx:eax, unsigned, leaving the quotient in eax and the remainder in edx.
    void divide_half(Register by) { encode({0xF7}, 6, by, Width::half); }

    void jump(Label target) { put_jump({0xE9}, target); }
    void jump_if(Condition condition, Label target) {
        put_jump({0x0F, static_cast<uint8_t>(0x80 | condition)}, target);
    }
    void jump_through(Place target) { encode({0xFF}, 4, target, Width::half); }
    /// Calls the C++ function in rax, with the native stack aligned as it expects. It spoils rcx.
    void call_rax() { bytes_.insert(bytes_.end(), {0x51, 0xFF, 0xD0, 0x59}); }

    /// The code, with its jumps filled in. It runs at any address.
    const std::vector<uint8_t>& finish() {
        for (const auto& [end, label] : jumps_) {
            const uint32_t distance = place_of(label) - end;
            std::memcpy(&bytes_[end - sizeof(distance)], &distance, sizeof(distance));
        }
        return bytes_;
    }

private:
    template <typename T>
    void put(T value) {
        for (size_t i = 0; i < sizeof(T); ++i) bytes_.push_back(static_cast<uint8_t>(value >> (8 * i)));
    }
    void put_jump(std::initializer_list<uint8_t> opcode, Label target) {
        for (const uint8_t byte : opcode) put(byte);
        put(uint32_t{0});
        jumps_.emplace_back(bytes_.size(), target);
    }
    /// The top two bits of the ModRM byte: no distance, a byte of it, four bytes, or a register.
    static int addressing_mode(Place place) {
        if (!place.is_memory) return 3;
        if (place.offset == 0 && (place.base & 7) != rbp) return 0;
        return place.offset == static_cast<int8_t>(place.offset) ? 1 : 2;
    }

    /// `field` is a register, or the rest of the opcode.
    void encode(std::initializer_list<uint8_t> opcode, int field, Place place, Width width = Width::word) {
        const int prefix = (width == Width::word ? 8 : 0) | (field >> 3) << 2 | place.base >> 3;
        if (prefix != 0) put(static_cast<uint8_t>(0x40 | prefix));
        for (const uint8_t byte : opcode) put(byte);
        const int base = place.base & 7;
        const int mode = addressing_mode(place);
        put(static_cast<uint8_t>(mode << 6 | (field & 7) << 3 | base));
        if (place.is_memory && base == rsp) put<uint8_t>(0x24);
        if (mode == 1) put(static_cast<uint8_t>(place.offset));
        if (mode == 2) put(place.offset);
    }

    std::vector<uint8_t> bytes_;
    std::vector<uint32_t> places_;
    std::vector<std::pair<uint32_t, Label>> jumps_;
};

}  // namespace purlin::vm::x86
