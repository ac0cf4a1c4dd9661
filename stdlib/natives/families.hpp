#pragma once

#include "stdlib/natives/arguments.hpp"

namespace purlin::stdlib {

// The parts of register_data_natives, one file each.
void register_atom_natives(NativeTable& table);
void register_atomics_natives(NativeTable& table);
void register_binary_natives(NativeTable& table);
void register_binary_search_natives(NativeTable& table);
void register_checksum_natives(NativeTable& table);
void register_external_natives(NativeTable& table);
void register_hash_natives(NativeTable& table);
void register_iodata_natives(NativeTable& table);
void register_list_natives(NativeTable& table);
void register_map_natives(NativeTable& table);
void register_math_natives(NativeTable& table);
void register_number_text_natives(NativeTable& table);
void register_packet_natives(NativeTable& table);
void register_persistent_term_natives(NativeTable& table);
void register_record_natives(NativeTable& table);
void register_term_natives(NativeTable& table);
void register_tuple_natives(NativeTable& table);
void register_unicode_natives(NativeTable& table);
void register_zlib_natives(NativeTable& table);

}  // namespace purlin::stdlib
