#pragma once

#include "vm/process/work_meter.hpp"
#include "vm/term/compare.hpp"

// What the families of data natives share, and how each is registered.

namespace purlin::stdlib {
using namespace vm;  // NOLINT(google-build-using-namespace): natives are written in the VM's vocabulary

/// The length of a proper list, charged for; nothing for any other term.
inline std::optional<size_t> measure_list(WorkMeter& meter, Term list) {
    constexpr size_t stride = 1024;
    size_t length = 0;
    for (; list.is_cons(); list = list.tail())
        if (++length % stride == 0) meter.add(stride);
    meter.add(length % stride);
    return list.is_nil() ? std::optional(length) : std::nullopt;
}

inline bool is_small_in(Term term, int64_t low, int64_t high) {
    return term.is_small() && term.small_value() >= low && term.small_value() <= high;
}

/// Unicode character data as a UTF-8 binary; none if it is anything else.
Term characters_to_utf8(Heap& heap, Term data);

void register_atom_natives(NativeTable& table);
void register_atomics_natives(NativeTable& table);
void register_binary_natives(NativeTable& table);
void register_binary_search_natives(NativeTable& table);
void register_checksum_natives(NativeTable& table);
void register_external_natives(NativeTable& table);
void register_hash_natives(NativeTable& table);
void register_instrumentation_natives(NativeTable& table);
void register_iodata_natives(NativeTable& table);
void register_list_natives(NativeTable& table);
void register_map_natives(NativeTable& table);
void register_math_natives(NativeTable& table);
void register_number_text_natives(NativeTable& table);
void register_observation_natives(NativeTable& table);
void register_packet_natives(NativeTable& table);
void register_plumbing_natives(NativeTable& table);
void register_persistent_term_natives(NativeTable& table);
void register_regex_natives(NativeTable& table);
void register_record_natives(NativeTable& table);
void register_term_natives(NativeTable& table);
void register_tuple_natives(NativeTable& table);
void register_unicode_natives(NativeTable& table);
void register_zlib_natives(NativeTable& table);

}  // namespace purlin::stdlib
