#include <algorithm>
#include <cstring>

#include "stdlib/nif/environment.hpp"
#include "vm/external/external_format.hpp"
#include "vm/term/iodata.hpp"

// A binary that a library may write to holds its Buffer in `ref_bin`. One that it only reads holds null.

using namespace purlin::stdlib::nif;

namespace {

/// Sets these fields and no more, since the struct is a word shorter in a library built for an old API.
void describe(ErlNifBinary& binary, size_t size, uint8_t* data, void* buffer) {
    binary.size = size;
    binary.data = data;
    binary.ref_bin = buffer;
}

void view(ErlNifBinary& binary, std::span<const uint8_t> bytes) {
    describe(binary, bytes.size(), const_cast<uint8_t*>(bytes.data()), nullptr);  // NOLINT(*-const-cast)
}

}  // namespace

Ref<Buffer> purlin::stdlib::nif::take_buffer(ErlNifBinary& binary) {
    if (binary.ref_bin)
        return Ref<Buffer>::adopt(static_cast<Buffer*>(std::exchange(binary.ref_bin, nullptr)));
    Ref<Buffer> copy = Buffer::allocate(binary.size);
    std::copy_n(binary.data, binary.size, copy->data());
    return copy;
}

int enif_alloc_binary(size_t size, ErlNifBinary* binary) try {
    if (size > Term::max_small) return 0;
    Buffer* buffer = Buffer::allocate(size).detach();
    describe(*binary, size, buffer->data(), buffer);
    return 1;
} catch (const std::bad_alloc&) {
    return 0;
}

void enif_release_binary(ErlNifBinary* binary) {
    if (binary->ref_bin) take_buffer(*binary);
}

int enif_realloc_binary(ErlNifBinary* binary, size_t size) {
    const size_t capacity = binary->ref_bin ? static_cast<Buffer*>(binary->ref_bin)->capacity() : 0;
    if (size > capacity || size <= capacity / 2) {
        // Spare room keeps a library that grows a binary in small steps from taking quadratic time.
        ErlNifBinary resized;
        if (!enif_alloc_binary(size > capacity ? std::max(size, capacity + capacity / 2) : size, &resized))
            return 0;
        std::copy_n(binary->data, std::min(size, binary->size), resized.data);
        enif_release_binary(binary);
        describe(*binary, size, resized.data, resized.ref_bin);
    }
    binary->size = size;
    return 1;
}

ERL_NIF_TERM enif_make_binary(ErlNifEnv* env, ErlNifBinary* binary) {
    Heap& heap = env->heap();
    const Term term = binary->ref_bin ? heap.make_binary(take_buffer(*binary), 0, binary->size)
                                      : heap.make_binary({binary->data, binary->size});
    view(*binary, Binary(heap, term).bytes());
    return to_nif(term);
}

unsigned char* enif_make_new_binary(ErlNifEnv* env, size_t size, ERL_NIF_TERM* out) {
    const auto [term, data] = env->heap().allocate_binary(size);
    *out = to_nif(term);
    return data;
}

ERL_NIF_TERM enif_make_sub_binary(ErlNifEnv* env, ERL_NIF_TERM binary, size_t position, size_t size) {
    return to_nif(Bitstring(from_nif(binary)).part(env->heap(), position * 8, size * 8));
}

int enif_inspect_binary(ErlNifEnv* env, ERL_NIF_TERM term, ErlNifBinary* binary) {
    if (!from_nif(term).is_binary()) return 0;
    const BitSpan bits = Bitstring(from_nif(term)).bits();
    view(*binary, bits.is_aligned() ? std::span(bits.base + bits.offset / 8, bits.size / 8)
                                    : Binary(env->heap(), from_nif(term)).bytes());
    return 1;
}

int enif_inspect_iolist_as_binary(ErlNifEnv* env, ERL_NIF_TERM term, ErlNifBinary* binary) {
    if (enif_inspect_binary(env, term, binary)) return 1;
    const auto size = iodata_size(from_nif(term));
    if (!size) return 0;
    uint8_t* data = env->heap().allocate_binary(*size).data;
    view(*binary, {data, write_iodata(from_nif(term), data)});
    return 1;
}

int enif_term_to_binary(ErlNifEnv* env, ERL_NIF_TERM term, ErlNifBinary* binary) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    if (!runtime) return 0;
    ByteBuffer encoding;
    encode_external(*runtime, from_nif(term), encoding, EncodeOptions::defaults_of(*runtime));
    if (!enif_alloc_binary(encoding.size(), binary)) return 0;
    std::ranges::copy(encoding.bytes(), binary->data);
    return 1;
}

size_t enif_binary_to_term(ErlNifEnv* env, const unsigned char* data, size_t size, ERL_NIF_TERM* out,
                           unsigned options) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    if (!runtime || (options != 0 && options != ERL_NIF_BIN2TERM_SAFE)) return 0;
    const auto decoded = decode_external(*runtime, env->heap(), {data, size}, {.safe = options != 0});
    if (decoded) *out = to_nif(decoded->term);
    return decoded ? decoded->bytes_used : 0;
}
