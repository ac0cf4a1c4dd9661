#pragma once

#include "vm/code/module.hpp"
#include "vm/process/process.hpp"
#include "vm/term/layout.hpp"

#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Winvalid-offsetof"  // none of these has a virtual base

namespace purlin::vm {
struct PrivateOffsets {
    static constexpr int32_t pid = offsetof(Process, pid_);
    static constexpr int32_t weight = offsetof(Shared, weight_);
};
}  // namespace purlin::vm

/// Where generated code finds things.
namespace purlin::vm::offset {

inline constexpr int32_t memory_entry = offsetof(Callee, memory_entry);
inline constexpr int32_t heap_top = offsetof(Process, memory.top);
inline constexpr int32_t heap_limit = offsetof(Process, memory.limit);
inline constexpr int32_t heap_fresh = offsetof(Process, memory.fresh);
inline constexpr int32_t reductions = offsetof(Process, memory.budget.left);
inline constexpr int32_t stack_top = offsetof(Process, stack.top);
inline constexpr int32_t stack_limit = offsetof(Process, stack.limit);
inline constexpr int32_t registers = offsetof(Process, x);
inline constexpr int32_t resume_at = offsetof(Process, resume_at);
inline constexpr int32_t pid = PrivateOffsets::pid;
inline constexpr int32_t export_target = offsetof(Export, link.target);
inline constexpr int32_t calls_until_hot = offsetof(Function, calls_until_hot);

#pragma clang diagnostic pop

inline constexpr int32_t fun_target = offsetof(FunEntry, target);
inline constexpr int32_t fun_arity = offsetof(FunEntry, arity);
inline constexpr int32_t fun_captured_count = offsetof(FunEntry, captured_count);

// From a tagged pointer.
inline constexpr int32_t word = sizeof(Term);
inline constexpr int32_t head = -static_cast<int32_t>(tag::cons);
inline constexpr int32_t tail = head + word;
inline constexpr int32_t header = -static_cast<int32_t>(tag::boxed);
/// The word `index` after the header.
constexpr int32_t field(size_t index) { return header + word * static_cast<int32_t>(index + 1); }
/// What a get_field or set_field operand stands for.
constexpr int32_t of_operand(Operand operand) { return static_cast<int32_t>(operand.index()) - word; }

inline constexpr int32_t bit_size = header + static_cast<int32_t>(offsetof(Slice, bit_size));
inline constexpr int32_t slice_base = header + static_cast<int32_t>(offsetof(Slice, base));
inline constexpr int32_t slice_offset = header + static_cast<int32_t>(offsetof(Slice, bit_offset));
inline constexpr int32_t slice_owner = header + static_cast<int32_t>(offsetof(Slice, owner));
inline constexpr int32_t binary_data = header + static_cast<int32_t>(sizeof(HeapBinary));
inline constexpr int32_t match_end = header + static_cast<int32_t>(offsetof(MatchState, end));
inline constexpr int32_t match_base = header + static_cast<int32_t>(offsetof(MatchState, base));
inline constexpr int32_t match_position = header + static_cast<int32_t>(offsetof(MatchState, position));
inline constexpr int32_t handle_target = header + static_cast<int32_t>(offsetof(Handle, target));
inline constexpr int32_t handle_detail = header + static_cast<int32_t>(offsetof(Handle, detail));
inline constexpr int32_t shared_weight = PrivateOffsets::weight;

}  // namespace purlin::vm::offset
