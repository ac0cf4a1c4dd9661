#include "vm/loader/assembler.hpp"

#include <algorithm>
#include <cstring>

#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {
namespace {

constexpr size_t instruction_words = sizeof(Instruction) / sizeof(Word);

}  // namespace

Assembler::Assembler(Function& function, Handler first_visit) : first_visit_(first_visit) {
    drafts_.reserve((function.code_end - function.code_begin) / 3 + 2);
    emit({.op = Op::function_start, .a = address(&function)});
}

void Assembler::emit(Draft draft) {
    PURLIN_ASSERT(draft.label == no_label || traits(draft.op).has(effect::jumps));
    PURLIN_ASSERT(traits(draft.op).c != Role::unused || draft.c.is(Operand::Kind::none));
    draft.location = location_;
    drafts_.push_back(draft);
    is_after_label_ = false;
}

void Assembler::bind(Label label) {
    if (!labels_.emplace(label, drafts_.size()).second) damaged("a label is defined twice");
    is_after_label_ = true;
}

Operand Assembler::constant(Term term) {
    pool_.push_back(term.raw());
    return {Operand::Kind::constant, pool_.size() - 1};
}

Operand Assembler::address(const void* pointer) {
    pool_.push_back(reinterpret_cast<Word>(pointer));
    return {Operand::Kind::address, pool_.size() - 1};
}

Operand Assembler::list(std::span<const Operand> elements) {
    const size_t start = pool_.size();
    pool_.resize(start + elements.size() / 2 + 1);
    auto* count = reinterpret_cast<uint32_t*>(&pool_[start]);
    *count = static_cast<uint32_t>(elements.size());
    std::ranges::copy(elements, reinterpret_cast<Operand*>(count + 1));
    return {Operand::Kind::list, start};
}

Operand Assembler::table(std::span<const Case> cases) {
    const auto bits = static_cast<uint32_t>(std::bit_width(cases.size()) + 1);
    const size_t slot_count = cases.size() > SelectTable::max_linear ? (size_t{1} << bits) + cases.size() : 0;
    const size_t start = pool_.size();
    pool_.resize(start + 1 + 2 * cases.size() + (slot_count + 1) / 2);
    const auto& table = *new (&pool_[start]) SelectTable{static_cast<uint32_t>(cases.size()), 64 - bits};
    auto* entries = const_cast<SelectTable::Case*>(table.cases().data());
    for (uint32_t i = 0; i < cases.size(); ++i) {
        entries[i] = {cases[i].value, cases[i].label};
        if (slot_count == 0) continue;
        auto* slot = const_cast<uint32_t*>(table.slots()) + SelectTable::home_of(cases[i].value, table.shift);
        while (*slot != 0) ++slot;
        *slot = i + 1;
    }
    return {Operand::Kind::table, start};
}

Operand Assembler::catcher(Label handler, bool is_old_style) {
    catchers_.push_back({pool_.size(), handler, is_old_style});
    return constant(Term::none());
}

size_t Assembler::index_of(Label label) const {
    const auto found = labels_.find(label);
    if (found == labels_.end()) damaged("a jump leaves its function");
    return found->second;
}

void Assembler::place(size_t index, Instruction& instruction, Word* pool) const {
    const Draft& draft = drafts_[index];
    const size_t words_to_pool = (drafts_.size() - index) * instruction_words;
    const auto relative = [&](Operand operand) {
        return operand.is_pooled() ? Operand(operand.kind(), operand.index() + words_to_pool) : operand;
    };
    const auto distance = [&](Label label) {
        return static_cast<int64_t>(index_of(label)) - static_cast<int64_t>(index);
    };

    instruction.current_handler.store(first_visit_, std::memory_order_relaxed);
    instruction.op = draft.op;
    instruction.feedback.store(draft.feedback, std::memory_order_relaxed);
    instruction.small_operand.store(draft.n, std::memory_order_relaxed);
    instruction.a = relative(draft.a);
    instruction.b = relative(draft.b);
    instruction.c = draft.c;
    instruction.d = relative(draft.d);
    if (draft.label != no_label) {
        instruction.jump =
            static_cast<int32_t>(distance(draft.label) * static_cast<int64_t>(sizeof(Instruction)));
        // `receive after T` waits at its own label, which a distance of 0 does say.
        if (instruction.jump == 0 && draft.op != Op::wait && draft.op != Op::wait_timeout)
            damaged("an instruction jumps to itself");
    }
    if (draft.b.is(Operand::Kind::list)) {
        auto* count = reinterpret_cast<uint32_t*>(pool + draft.b.index());
        for (Operand& element : std::span(reinterpret_cast<Operand*>(count + 1), *count))
            element = relative(element);
    } else if (draft.b.is(Operand::Kind::table)) {
        for (const SelectTable::Case& entry : instruction.table().cases())
            const_cast<SelectTable::Case&>(entry).jump = distance(static_cast<Label>(entry.jump));
    }
}

std::unique_ptr<Body> Assembler::finish(Label entry) {
    if (is_after_label_ || falls_through(drafts_.back().op))
        emit({.op = Op::fail, .n = static_cast<uint8_t>(Failure::damaged_code)});
    constexpr size_t max_words = size_t{1} << 27;  // so that every distance fits an operand
    const size_t code_words = drafts_.size() * instruction_words;
    if (code_words + pool_.size() > max_words) damaged("a function is too large");

    auto body = std::make_unique<Body>();
    body->storage = std::make_unique_for_overwrite<Word[]>(code_words + pool_.size());
    Word* pool = body->storage.get() + code_words;
    std::ranges::copy(pool_, pool);
    auto* code = reinterpret_cast<Instruction*>(body->storage.get());
    body->locations.resize(drafts_.size());
    for (size_t i = 0; i < drafts_.size(); ++i) {
        place(i, *new (code + i) Instruction, pool);
        body->locations[i] = drafts_[i].location;
    }
    for (const PendingCatcher& pending : catchers_)
        pool[pending.pool_index] =
            Catcher{code + index_of(pending.handler), pending.is_old_style}.to_word().raw();
    body->instructions = {code, drafts_.size()};
    body->entry = code + index_of(entry);
    return body;
}

}  // namespace purlin::vm
