#include "stdlib/natives/data_natives.hpp"

#include "stdlib/natives/families.hpp"

namespace purlin::stdlib {

void register_data_natives(NativeTable& table) {
    register_atom_natives(table);
    register_atomics_natives(table);
    register_binary_natives(table);
    register_binary_search_natives(table);
    register_checksum_natives(table);
    register_external_natives(table);
    register_hash_natives(table);
    register_iodata_natives(table);
    register_list_natives(table);
    register_map_natives(table);
    register_math_natives(table);
    register_number_text_natives(table);
    register_packet_natives(table);
    register_persistent_term_natives(table);
    register_record_natives(table);
    register_term_natives(table);
    register_tuple_natives(table);
    register_unicode_natives(table);
    register_zlib_natives(table);
}

}  // namespace purlin::stdlib
