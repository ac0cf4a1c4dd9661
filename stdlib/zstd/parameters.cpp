#include <algorithm>

#include "stdlib/zstd/context.hpp"
#include "stdlib/zstd/natives.hpp"

namespace purlin::stdlib::zstd {
using namespace vm;
namespace {

enum class Type : uint8_t { number, boolean, strategy };

struct Setting {
    std::string_view name;
    ZSTD_cParameter parameter;
    Type type = Type::number;
};

constexpr Setting settings[] = {
    {"compressionLevel", ZSTD_c_compressionLevel},
    {"windowLog", ZSTD_c_windowLog},
    {"hashLog", ZSTD_c_hashLog},
    {"chainLog", ZSTD_c_chainLog},
    {"searchLog", ZSTD_c_searchLog},
    {"minMatch", ZSTD_c_minMatch},
    {"targetLength", ZSTD_c_targetLength},
    {"strategy", ZSTD_c_strategy, Type::strategy},
    {"targetCBlockSize", ZSTD_c_targetCBlockSize},
    {"enableLongDistanceMatching", ZSTD_c_enableLongDistanceMatching, Type::boolean},
    {"ldmHashLog", ZSTD_c_ldmHashLog},
    {"ldmMinMatch", ZSTD_c_ldmMinMatch},
    {"ldmBucketSizeLog", ZSTD_c_ldmBucketSizeLog},
    {"ldmHashRateLog", ZSTD_c_ldmHashRateLog},
    {"contentSizeFlag", ZSTD_c_contentSizeFlag, Type::boolean},
    {"checksumFlag", ZSTD_c_checksumFlag, Type::boolean},
    {"dictIDFlag", ZSTD_c_dictIDFlag, Type::boolean},
};

/// In the order of libzstd's numbers.
constexpr std::string_view strategies[] = {"default", "fast",    "dfast", "greedy",  "lazy",
                                           "lazy2",   "btlazy2", "btopt", "btultra", "btultra2"};

Result invalid(Heap& heap, Term what, Term term) {
    return raise(heap.make_tuple(atom::badarg, heap.make_tuple(what, term)));
}

const Setting* find_setting(Term key) {
    if (!key.is_atom()) return nullptr;
    const auto* found = std::ranges::find(settings, atom_text(key), &Setting::name);
    return found == std::end(settings) ? nullptr : found;
}

std::optional<int> number_for(Type type, Term value) {
    if (type == Type::number && value.is_small() && std::in_range<int>(value.small_value()))
        return static_cast<int>(value.small_value());
    if (type == Type::boolean && value.is_boolean()) return value == atom::true_ ? 1 : 0;
    if (type == Type::strategy && value.is_atom()) {
        const auto* found = std::ranges::find(strategies, atom_text(value));
        if (found != std::end(strategies)) return static_cast<int>(found - strategies);
    }
    return std::nullopt;
}

/// Any tuning of the search may make it slow.
bool may_be_slow(const Setting& setting, int value) {
    if (setting.parameter == ZSTD_c_compressionLevel) return value >= first_slow_level;
    return setting.type != Type::boolean || setting.parameter == ZSTD_c_enableLongDistanceMatching;
}

Result set_for_compression(Process& self, Compressor& context, Term key, Term value) {
    const Setting* setting = find_setting(key);
    if (!setting) return invalid(self.heap(), "invalid_key"_atom, key);
    const auto number = number_for(setting->type, value);
    if (!number) return invalid(self.heap(), "invalid_value"_atom, value);
    context.is_slow |= may_be_slow(*setting, *number);
    return outcome(self.heap(), ZSTD_CCtx_setParameter(context.handle.get(), setting->parameter, *number));
}

Result get_for_compression(Process& self, Compressor& context, Term key) {
    const Setting* setting = find_setting(key);
    if (!setting) return invalid(self.heap(), "invalid_key"_atom, key);
    int number = 0;
    const size_t code = ZSTD_CCtx_getParameter(context.handle.get(), setting->parameter, &number);
    if (ZSTD_isError(code)) return outcome(self.heap(), code);
    if (setting->type == Type::strategy) return intern(strategies[number]);
    return setting->type == Type::boolean ? Term::boolean(number != 0) : Term::small(number);
}

Result pledge_size(Process& self, Compressor& context, Term size) {
    const auto bytes = to_uint64(size);
    if (!bytes) return badarg();
    return outcome(self.heap(), ZSTD_CCtx_setPledgedSrcSize(context.handle.get(), *bytes));
}

Result set_for_decompression(Process& self, Decompressor& context, Term key, Term value) {
    const auto number = number_for(Type::number, value);
    if (!number) return badarg();
    if (key != "windowLogMax"_atom) return invalid(self.heap(), "invalid_key"_atom, key);
    return outcome(self.heap(), ZSTD_DCtx_setParameter(context.handle.get(), ZSTD_d_windowLogMax, *number));
}

Result get_for_decompression(Process& self, Decompressor& context, Term key) {
    if (key != "windowLogMax"_atom) return invalid(self.heap(), "invalid_key"_atom, key);
    int number = 0;
    const size_t code = ZSTD_DCtx_getParameter(context.handle.get(), ZSTD_d_windowLogMax, &number);
    return ZSTD_isError(code) ? outcome(self.heap(), code) : Result(Term::small(number));
}

}  // namespace

void register_parameter_natives(NativeTable& table) {
    add_owned<set_for_compression>(table, "set_compress_parameter_nif");
    add_owned<get_for_compression>(table, "get_compress_parameter_nif");
    add_owned<pledge_size>(table, "set_pledged_src_size_nif");
    add_owned<set_for_decompression>(table, "set_decompress_parameter_nif");
    add_owned<get_for_decompression>(table, "get_decompress_parameter_nif");
}

}  // namespace purlin::stdlib::zstd
