#pragma once

#include <cstdint>

namespace purlin::vm {

// The BEAM instructions that OTP 22 to 29 emit: name, number and operands. In the last, u is a number,
// f a label or 0, s a source, d a destination, y a Y register, a an atom, i an import, n a lambda,
// F a float register, l a list, and * anything.
// clang-format off
#define PURLIN_BEAM_OPCODES(X) \
    X(label, 1, "u") X(func_info, 2, "aau") X(int_code_end, 3, "") X(call, 4, "uf") X(call_last, 5, "ufu") \
    X(call_only, 6, "uf") X(call_ext, 7, "ui") X(call_ext_last, 8, "uiu") X(bif0, 9, "id") X(bif1, 10, "fisd") \
    X(bif2, 11, "fissd") X(allocate, 12, "uu") X(allocate_heap, 13, "u*u") X(allocate_zero, 14, "uu") \
    X(allocate_heap_zero, 15, "u*u") X(test_heap, 16, "*u") X(init, 17, "y") X(deallocate, 18, "u") \
    X(return_, 19, "") X(send, 20, "") X(remove_message, 21, "") X(timeout, 22, "") X(loop_rec, 23, "fd") \
    X(loop_rec_end, 24, "f") X(wait, 25, "f") X(wait_timeout, 26, "fs") X(is_lt, 39, "fss") X(is_ge, 40, "fss") \
    X(is_eq, 41, "fss") X(is_ne, 42, "fss") X(is_eq_exact, 43, "fss") X(is_ne_exact, 44, "fss") \
    X(is_integer, 45, "fs") X(is_float, 46, "fs") X(is_number, 47, "fs") X(is_atom, 48, "fs") X(is_pid, 49, "fs") \
    X(is_reference, 50, "fs") X(is_port, 51, "fs") X(is_nil, 52, "fs") X(is_binary, 53, "fs") X(is_list, 55, "fs") \
    X(is_nonempty_list, 56, "fs") X(is_tuple, 57, "fs") X(test_arity, 58, "fsu") X(select_val, 59, "sfl") \
    X(select_tuple_arity, 60, "sfl") X(jump, 61, "f") X(catch_, 62, "yf") X(catch_end, 63, "y") X(move, 64, "sd") \
    X(get_list, 65, "sdd") X(get_tuple_element, 66, "sud") X(set_tuple_element, 67, "ssu") X(put_list, 69, "ssd") \
    X(put_tuple, 70, "ud") X(put, 71, "s") X(badmatch, 72, "s") X(if_end, 73, "") X(case_end, 74, "s") \
    X(call_fun, 75, "u") X(is_function, 77, "fs") X(call_ext_only, 78, "ui") X(bs_put_integer, 89, "fsuus") \
    X(bs_put_binary, 90, "fsuus") X(bs_put_float, 91, "fsuus") X(bs_put_string, 92, "uu") X(fclearerror, 94, "") \
    X(fcheckerror, 95, "f") X(fmove, 96, "**") X(fconv, 97, "sF") X(fadd, 98, "fFFF") X(fsub, 99, "fFFF") \
    X(fmul, 100, "fFFF") X(fdiv, 101, "fFFF") X(fnegate, 102, "fFF") X(make_fun2, 103, "n") X(try_, 104, "yf") \
    X(try_end, 105, "y") X(try_case, 106, "y") X(try_case_end, 107, "s") X(raise, 108, "ss") \
    X(bs_init2, 109, "f**uud") X(bs_add, 111, "fssud") X(apply, 112, "u") X(apply_last, 113, "uu") \
    X(is_boolean, 114, "fs") X(is_function2, 115, "fss") X(bs_get_integer2, 117, "fsusuud") \
    X(bs_get_float2, 118, "fsusuud") X(bs_get_binary2, 119, "fsusuud") X(bs_skip_bits2, 120, "fssuu") \
    X(bs_test_tail2, 121, "fsu") X(gc_bif1, 124, "fuisd") X(gc_bif2, 125, "fuissd") X(is_bitstr, 129, "fs") \
    X(bs_test_unit, 131, "fsu") X(bs_match_string, 132, "fsuu") X(bs_init_writable, 133, "") \
    X(bs_append, 134, "fs*uusud") X(bs_private_append, 135, "fsusud") X(trim, 136, "uu") \
    X(bs_init_bits, 137, "f**uud") X(bs_get_utf8, 138, "fsuud") X(bs_skip_utf8, 139, "fsuu") \
    X(bs_get_utf16, 140, "fsuud") X(bs_skip_utf16, 141, "fsuu") X(bs_get_utf32, 142, "fsuud") \
    X(bs_skip_utf32, 143, "fsuu") X(bs_utf8_size, 144, "fsd") X(bs_put_utf8, 145, "fus") \
    X(bs_utf16_size, 146, "fsd") X(bs_put_utf16, 147, "fus") X(bs_put_utf32, 148, "fus") X(on_load, 149, "") \
    X(recv_mark, 150, "f") X(recv_set, 151, "f") X(gc_bif3, 152, "fuisssd") X(line, 153, "u") \
    X(put_map_assoc, 154, "fsdul") X(put_map_exact, 155, "fsdul") X(is_map, 156, "fs") \
    X(has_map_fields, 157, "fsl") X(get_map_elements, 158, "fsl") X(is_tagged_tuple, 159, "fsua") \
    X(build_stacktrace, 160, "") X(raw_raise, 161, "") X(get_hd, 162, "sd") X(get_tl, 163, "sd") \
    X(put_tuple2, 164, "dl") X(bs_get_tail, 165, "sdu") X(bs_start_match3, 166, "fsud") \
    X(bs_get_position, 167, "sdu") X(bs_set_position, 168, "ss") X(swap, 169, "dd") \
    X(bs_start_match4, 170, "*usd") X(make_fun3, 171, "ndl") X(init_yregs, 172, "l") \
    X(recv_marker_bind, 173, "ss") X(recv_marker_clear, 174, "s") X(recv_marker_reserve, 175, "d") \
    X(recv_marker_use, 176, "s") X(bs_create_bin, 177, "f*uudl") X(call_fun2, 178, "*us") X(nif_start, 179, "") \
    X(badrecord, 180, "s") X(update_record, 181, "ausdl") X(bs_match, 182, "fsl") X(executable_line, 183, "**") \
    X(debug_line, 184, "****") X(bif3, 185, "fisssd") X(is_any_native_record, 186, "fs") \
    X(is_native_record, 187, "fsaa") X(get_record_elements, 188, "fsl") X(put_record, 189, "fssdul") \
    X(is_record_accessible, 190, "fsa") X(get_record_field, 191, "fssad")
// clang-format on

enum class BeamOp : uint8_t {
#define PURLIN_BEAM_OPCODE(name, number, operands) name = (number),
    PURLIN_BEAM_OPCODES(PURLIN_BEAM_OPCODE)
#undef PURLIN_BEAM_OPCODE
};

inline constexpr uint32_t newest_beam_opcode = 191;

}  // namespace purlin::vm
