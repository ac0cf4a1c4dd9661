#include "stdlib/zstd/context.hpp"
#include "stdlib/zstd/natives.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib::zstd {
using namespace vm;
namespace {

/// A dictionary of more bytes takes too long to prepare on a scheduler.
constexpr size_t large_dictionary = 256 << 10;

Result prepare_for_compression(Process& self, Binary data, int64_t level) {
    if (!std::in_range<int>(level)) return badarg();
    ZSTD_CDict* handle = ZSTD_createCDict(data.bytes().data(), data.bytes().size(), static_cast<int>(level));
    if (!handle) return self.heap().make_tuple(atom::error, "invalid_compress_dict"_atom);
    return make_resource<Dictionary<ZSTD_CDict>>(handle, ZSTD_sizeof_CDict(handle), level >= first_slow_level)
        ->to_term(self.heap());
}

Term prepare_for_decompression(Process& self, Binary data) {
    ZSTD_DDict* handle = ZSTD_createDDict(data.bytes().data(), data.bytes().size());
    if (!handle) return self.heap().make_tuple(atom::error, "invalid_decompress_dict"_atom);
    return make_resource<Dictionary<ZSTD_DDict>>(handle, ZSTD_sizeof_DDict(handle), false)
        ->to_term(self.heap());
}

template <typename Handle, unsigned (*Read)(const Handle*)>
Term id_of(Process& /*self*/, Dictionary<Handle>& dictionary) {
    return Term::small(Read(dictionary.handle.get()));
}

/// libzstd copies the bytes, and prepares them when it first needs them.
template <typename Handle, size_t (*Load)(Handle*, const void*, size_t)>
Result load(Process& self, Context<Handle>& context, Term data) {
    const auto bytes = iodata_to_string(data);
    if (!bytes) return badarg();
    const size_t code = Load(context.handle.get(), bytes->data(), bytes->size());
    if (!ZSTD_isError(code)) context.dictionary = {};
    context.is_slow |= bytes->size() > large_dictionary;
    return outcome(self.heap(), code);
}

template <typename Handle, typename Prepared, size_t (*Refer)(Handle*, const Prepared*)>
Result refer_to(Process& self, Context<Handle>& context, Dictionary<Prepared>& dictionary) {
    const size_t code = Refer(context.handle.get(), dictionary.handle.get());
    if (!ZSTD_isError(code)) context.dictionary = Ref<Resource>(dictionary);
    context.is_slow |= dictionary.is_slow;
    return outcome(self.heap(), code);
}

}  // namespace

void register_dictionary_natives(NativeTable& table) {
    table.add_blocking<prepare_for_compression>("zstd", "create_cdict_nif").since(28);
    add<id_of<ZSTD_CDict, ZSTD_getDictID_fromCDict>>(table, "getDictId_fromCDict_nif");
    add_owned<load<ZSTD_CCtx, ZSTD_CCtx_loadDictionary>>(table, "load_compress_dictionary_nif");
    add_owned<refer_to<ZSTD_CCtx, ZSTD_CDict, ZSTD_CCtx_refCDict>>(table, "ref_compress_dictionary_nif");

    table.add_blocking<prepare_for_decompression>("zstd", "create_ddict_nif").since(28);
    add<id_of<ZSTD_DDict, ZSTD_getDictID_fromDDict>>(table, "getDictId_fromDDict_nif");
    add_owned<load<ZSTD_DCtx, ZSTD_DCtx_loadDictionary>>(table, "load_decompress_dictionary_nif");
    add_owned<refer_to<ZSTD_DCtx, ZSTD_DDict, ZSTD_DCtx_refDDict>>(table, "ref_decompress_dictionary_nif");
}

}  // namespace purlin::stdlib::zstd
