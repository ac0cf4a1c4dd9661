// Whatever decodes must encode, and come back equal in every sense that the VM has.

#include <cstdlib>

#include "vm/assembly.hpp"
#include "vm/external/external_format.hpp"
#include "vm/process/native.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/print.hpp"

using namespace purlin::vm;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    static auto* const runtime =
        make_runtime({.schedulers = 0, .jit = JitMode::off}, NativeTable()).release();
    const bool has_version = size > 0 && data[0] == external_version;
    Heap heap;
    const auto first = decode_external(*runtime, heap, {data, size}, {.version_byte = has_version});
    if (!first) return 0;

    ByteBuffer bytes;
    encode_external(*runtime, first->term, bytes,
                    {.utf8_atoms = size % 2 == 0, .deterministic = size % 3 == 0});
    if (size % 16 == 0) compress_external(bytes, 1);
    const auto again = decode_external(*runtime, heap, bytes.bytes());
    if (!again || again->bytes_used != bytes.size() || first->bytes_used > size) std::abort();
    const OwnedTerm copy(again->term);
    const bool is_same = exactly_equal(first->term, copy.get()) && compare(first->term, copy.get()) == 0 &&
                         compare_exactly(first->term, copy.get()) == 0 &&
                         hash_term(first->term) == hash_term(copy.get());
    if (!is_same || to_string(first->term, 4096).empty()) std::abort();
    return 0;
}
