#include "vm/loader/beam_reader.hpp"

#include <algorithm>

#include "vm/code/module.hpp"

namespace purlin::vm {
namespace {

using Tag = BeamOperand::Tag;

constexpr uint8_t extended_tag = 7;

constexpr uint32_t bit(Tag tag) { return 1U << static_cast<unsigned>(tag); }

constexpr uint32_t tags_for(char letter) {
    constexpr uint32_t registers = bit(Tag::x) | bit(Tag::y);
    switch (letter) {
        case 'u':
        case 'i':
        case 'n': return bit(Tag::number);
        case 'f': return bit(Tag::label);
        case 's':
            return registers | bit(Tag::integer) | bit(Tag::atom) | bit(Tag::character) | bit(Tag::literal) |
                   bit(Tag::large_integer);
        case 'd': return registers;
        case 'y': return bit(Tag::y);
        case 'a': return bit(Tag::atom);
        case 'F': return bit(Tag::float_register);
        case 'l': return bit(Tag::list);
        default: return ~bit(Tag::list);
    }
}

/// The table that an operand indexes, as a position in BeamReader::table_sizes_.
constexpr uint8_t table_for(char letter) { return letter == 'i' ? 1 : letter == 'n' ? 2 : 0; }

struct Signature {
    const char* name = nullptr;
    std::string_view letters;
    std::array<uint32_t, 8> tags{};
    std::array<uint8_t, 8> tables{};
};

constexpr std::array<Signature, 256> signatures = [] {
    std::array<Signature, 256> table{};
#define PURLIN_BEAM_OPCODE(name, number, operands) table[number] = {#name, operands};
    PURLIN_BEAM_OPCODES(PURLIN_BEAM_OPCODE)
#undef PURLIN_BEAM_OPCODE
    for (Signature& signature : table) {
        for (size_t i = 0; i < signature.letters.size(); ++i) {
            signature.tags[i] = tags_for(signature.letters[i]);
            signature.tables[i] = table_for(signature.letters[i]);
        }
    }
    return table;
}();

bool is_short(uint8_t first) { return (first & 0x18) != 0x18; }

int64_t read_short_value(uint8_t first, ByteReader& bytes) {
    // Whether there is a second byte cannot be predicted, so nothing here branches on it.
    const size_t more = first >> 3 & 1;
    const int64_t last = bytes.bytes(more).data()[static_cast<ptrdiff_t>(more) - 1];
    const int64_t is_long = -static_cast<int64_t>(more);
    return (((first & 0xE0) << 3 | last) & is_long) | (first >> 4 & ~is_long);
}

int64_t to_signed(std::span<const uint8_t> digits) {
    uint64_t value = digits[0] >= 0x80 ? ~uint64_t{0} : 0;
    for (const uint8_t digit : digits) value = value << 8 | digit;
    return static_cast<int64_t>(value);
}

[[noreturn]] void reject_opcode(uint32_t opcode) {
    if (opcode <= newest_beam_opcode)
        damaged("it uses the obsolete or unknown instruction " + std::to_string(opcode) +
                "; compile it again from its source");
    damaged("it uses the unknown instruction " + std::to_string(opcode));
}

[[noreturn]] void reject_operand(const Signature& signature) {
    damaged(std::string("an operand of the instruction ") + signature.name + " is invalid");
}

}  // namespace

BeamOperand read_plain_operand(ByteReader& bytes) {
    const uint8_t first = bytes.u8();
    if ((first & 7) == extended_tag || first >> 3 == 0x1F) damaged("an operand is malformed");
    return {static_cast<Tag>(first & 7),
            is_short(first) ? read_short_value(first, bytes) : to_signed(bytes.bytes((first >> 5) + 2U))};
}

Term constant_of(const Module& module, BeamOperand operand) {
    switch (operand.tag) {
        case Tag::integer:
        case Tag::character: return Term::small(operand.value);
        case Tag::atom: return module.atoms[operand.index()];
        case Tag::literal: return module.literals[operand.index()];
        case Tag::large_integer:
            return module.literals
                [std::ranges::lower_bound(module.large_integers, std::pair(operand.index(), 0U))->second];
        default: return Term::none();
    }
}

BeamReader::BeamReader(const Module& module, size_t begin, size_t end)
    : BeamReader(module, ByteReader(std::span(module.code).subspan(begin, end - begin), "the code")) {
    begin_ = begin;
}

BeamReader::BeamReader(const Module& module, ByteReader chunk)
    : type_facts_(module.type_facts),
      bytes_(chunk),
      table_sizes_{INT64_MAX, std::ssize(module.imports), std::ssize(module.lambdas)} {
    limits_.fill(uint64_t{1} << 32);
    const auto limit = [&](Tag tag) -> uint64_t& { return limits_[static_cast<size_t>(tag)]; };
    limit(Tag::number) = Term::max_small;
    limit(Tag::atom) = module.atoms.size();
    limit(Tag::literal) = module.literals.size();
    limit(Tag::x) = limit(Tag::y) = limit(Tag::float_register) = bytecode_registers;
}

void BeamReader::read(BeamInstruction& instruction) {
    ByteReader bytes = bytes_;  // a copy can stay in registers
    read_instruction(bytes, instruction);
    bytes_ = bytes;
}

void BeamReader::read_unchecked(BeamInstruction& instruction, size_t count) {
    bytes_.u8();
    for (size_t i = 0; i < count; ++i) instruction.operands[i] = read_operand(bytes_, &instruction.list);
}

size_t BeamReader::skip_to_landmark(BeamInstruction& landmark) {
    ByteReader bytes = bytes_;
    for (size_t end = bytes.position();;) {
        const BeamOp op = read_instruction(bytes, landmark);
        if (op == BeamOp::func_info || op == BeamOp::int_code_end || op == BeamOp::on_load) {
            bytes_ = bytes;
            return begin_ + end;
        }
        end = op == BeamOp::label || op == BeamOp::line ? end : bytes.position();
    }
}

[[gnu::always_inline]] inline BeamOp BeamReader::read_instruction(ByteReader& bytes,
                                                                  BeamInstruction& instruction) {
    const uint8_t opcode = bytes.u8();
    const Signature& signature = signatures[opcode];
    if (!signature.name) reject_opcode(opcode);
    for (size_t i = 0; i < signature.letters.size(); ++i) {
        const BeamOperand operand = instruction.operands[i] = read_operand(bytes, &instruction.list);
        if ((signature.tags[i] & bit(operand.tag)) == 0 || operand.value >= table_sizes_[signature.tables[i]])
            reject_operand(signature);
    }
    return instruction.op = static_cast<BeamOp>(opcode);
}

[[gnu::always_inline]] inline BeamOperand BeamReader::read_operand(ByteReader& bytes,
                                                                   std::vector<BeamOperand>* list) {
    const uint8_t first = bytes.u8();
    BeamOperand operand{static_cast<Tag>(first & 7), 0};
    if ((first & 7) != extended_tag && is_short(first)) [[likely]] {
        operand.value = read_short_value(first, bytes);
    } else {
        bytes_ = bytes;
        operand = read_long_operand(first, list);
        bytes = bytes_;
        if (operand.is(Tag::integer)) return operand;
    }
    if (static_cast<uint64_t>(operand.value) >= limits_[static_cast<size_t>(operand.tag)]) [[unlikely]]
        damaged("an operand is out of range");
    return operand;
}

BeamOperand BeamReader::read_long_operand(uint8_t first, std::vector<BeamOperand>* list) {
    if ((first & 7) == extended_tag) return read_extended(first, list);
    const auto tag = static_cast<Tag>(first & 7);
    const auto offset = static_cast<uint32_t>(position());
    const std::span<const uint8_t> digits =
        bytes_.bytes(first >> 5 == 7 ? size_t{read_number()} + 9 : (first >> 5) + 2U);
    if (digits.size() <= sizeof(int64_t) && Term::fits_small(to_signed(digits)))
        return {tag, to_signed(digits)};
    // A size this large can never be met, and neither can the largest that fits.
    if (tag != Tag::integer) return {tag, Term::max_small - 1};
    large_integers_.push_back({offset, digits});
    return {Tag::large_integer, offset};
}

BeamOperand BeamReader::read_extended(uint8_t first, std::vector<BeamOperand>* list) {
    enum Extension : uint8_t {
        list_of_operands = 1,
        float_register,
        allocation_list,
        literal,
        typed_register
    };
    switch (first >> 4) {
        case list_of_operands: {
            if (!list) break;
            list->clear();
            for (uint32_t count = read_number(); count > 0; --count)
                list->push_back(read_operand(bytes_, nullptr));
            return {Tag::list, 0};
        }
        case float_register: return {Tag::float_register, read_number()};
        case allocation_list:
            for (uint64_t fields = uint64_t{2} * read_number(); fields > 0; --fields) read_number();
            return {Tag::allocation, 0};
        case literal: return {Tag::literal, read_number()};
        case typed_register: {
            BeamOperand inner = read_plain_operand(bytes_);
            if (const uint32_t type = read_number(); type < type_facts_.size())
                inner.fact = type_facts_[type];
            if (inner.is(Tag::x) || inner.is(Tag::y)) return inner;
            break;
        }
        default: break;
    }
    damaged("an operand is malformed");
}

uint32_t BeamReader::read_number() {
    const BeamOperand operand = read_plain_operand(bytes_);
    if (!operand.is(Tag::number) || operand.value != operand.index()) damaged("an operand is malformed");
    return operand.index();
}

}  // namespace purlin::vm
