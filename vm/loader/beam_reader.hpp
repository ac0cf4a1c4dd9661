#pragma once

#include <array>
#include <vector>

#include "vm/code/operand_facts.hpp"
#include "vm/loader/beam_opcodes.hpp"
#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {

struct Module;

struct BeamOperand {
    /// The first seven are the tags of the compact encoding.
    enum class Tag : uint8_t {
        number,
        integer,
        atom,
        x,
        y,
        label,
        character,
        list,
        float_register,
        allocation,
        literal,
        large_integer
    };

    Tag tag;
    int64_t value;           // of a large integer, its offset in the code
    Fact fact = Fact::none;  // of a register

    bool is(Tag wanted) const { return tag == wanted; }
    uint32_t index() const { return static_cast<uint32_t>(value); }
};

struct BeamInstruction {
    BeamOp op{};
    std::array<BeamOperand, 8> operands{};
    std::vector<BeamOperand> list;  // the elements of the list operand, of which there is at most one

    const BeamOperand& operator[](size_t index) const { return operands[index]; }
};

/// Reads one operand of the compact encoding that needs no module, as in the line table.
BeamOperand read_plain_operand(ByteReader& bytes);
/// The term that `operand` stands for in the module's code; none if it is no constant.
Term constant_of(const Module& module, BeamOperand operand);

/// Reads instructions, checking each operand's kind and range against the module's tables.
class BeamReader {
public:
    struct LargeInteger {
        uint32_t offset;
        std::span<const uint8_t> bytes;  // two's complement, big-endian
    };

    BeamReader(const Module& module, size_t begin, size_t end);
    /// For a chunk that borrows the encoding of instructions.
    BeamReader(const Module& module, ByteReader chunk);

    bool at_end() const { return bytes_.remaining() == 0; }
    size_t position() const { return begin_ + bytes_.position(); }
    void read(BeamInstruction& instruction);
    /// Passes over the opcode, and reads `count` operands of any kind.
    void read_unchecked(BeamInstruction& instruction, size_t count);
    /// Reads up to the next func_info, on_load or int_code_end. Returns the position of the labels and lines
    /// that lead up to it.
    size_t skip_to_landmark(BeamInstruction& landmark);
    const std::vector<LargeInteger>& large_integers() const { return large_integers_; }

private:
    BeamOp read_instruction(ByteReader& bytes, BeamInstruction& instruction);
    BeamOperand read_operand(ByteReader& bytes, std::vector<BeamOperand>* list);
    BeamOperand read_long_operand(uint8_t first, std::vector<BeamOperand>* list);
    BeamOperand read_extended(uint8_t first, std::vector<BeamOperand>* list);
    uint32_t read_number();

    size_t begin_ = 0;
    std::span<const Fact> type_facts_;
    ByteReader bytes_;
    std::array<int64_t, 3> table_sizes_;  // of no table, the imports and the lambdas
    std::array<uint64_t, 12> limits_{};   // by tag, the first value out of range
    std::vector<LargeInteger> large_integers_;
};

}  // namespace purlin::vm
