#include <md5.h>
#include <zlib.h>
#include <cstring>

#include "stdlib/natives/families.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
namespace {

using Bytes = std::span<const uint8_t>;

/// Feeds iodata to `absorb` in runs of bytes. False if it is not iodata.
bool for_each_run(Process& self, Term data, FunctionRef<void(Bytes)> absorb) {
    WorkMeter meter(self);
    std::array<uint8_t, 256> loose;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    size_t count = 0;
    const auto flush = [&] {
        meter.add(count);
        if (count != 0) absorb({loose.data(), std::exchange(count, 0)});
    };
    const bool valid = walk_iodata(
        data,
        [&](uint8_t byte) {
            loose[count++] = byte;
            if (count == loose.size()) flush();
        },
        [&](Bitstring leaf) {
            if (leaf.bit_size() % 8 != 0) return false;
            flush();
            const Bytes bytes = Binary(self.heap(), leaf).bytes();
            meter.in_pieces(bytes.size(),
                            [&](size_t offset, size_t size) { absorb(bytes.subspan(offset, size)); });
            return true;
        });
    flush();
    return valid;
}

using Checksum = uLong (*)(uLong, const Bytef*, z_size_t);

template <Checksum Update>
Result continue_checksum(Process& self, size_t sum, Term data) {
    if (sum > UINT32_MAX) return badarg();
    const bool valid =
        for_each_run(self, data, [&](Bytes run) { sum = Update(sum, run.data(), run.size()); });
    return valid ? Result(Term::small(sum)) : badarg();
}

template <Checksum Update>
Result checksum(Process& self, Term data) {
    return continue_checksum<Update>(self, Update(0, nullptr, 0), data);
}

template <uLong (*Combine)(uLong, uLong, z_off_t)>
Result combine(Process& /*self*/, size_t first, size_t second, size_t second_size) {
    if ((first | second | second_size) > UINT32_MAX) return badarg();
    if (Combine == adler32_combine && second_size == 0) return Term::small(first);
    return Term::small(Combine(first, second, static_cast<z_off_t>(second_size)));
}

bool absorb_md5(Process& self, MD5_CTX& context, Term data) {
    return for_each_run(self, data, [&](Bytes run) { MD5Update(&context, run.data(), run.size()); });
}

Term digest(Process& self, MD5_CTX& context) {
    const auto [result, bytes] = self.heap().allocate_binary(MD5_DIGEST_LENGTH);
    MD5Final(bytes, &context);
    return result;
}

Term save(Process& self, const MD5_CTX& context) {
    return self.heap().make_binary(Bytes(reinterpret_cast<const uint8_t*>(&context), sizeof context));
}

bool restore(Binary saved, MD5_CTX& context) {
    if (saved.size() == sizeof context) std::memcpy(&context, saved.data(), sizeof context);
    return saved.size() == sizeof context;
}

Result md5(Process& self, Term data) {
    MD5_CTX context;
    MD5Init(&context);
    return absorb_md5(self, context, data) ? Result(digest(self, context)) : badarg();
}

Term md5_init(Process& self) {
    MD5_CTX context{};
    MD5Init(&context);
    return save(self, context);
}

Result md5_update(Process& self, Binary saved, Term data) {
    MD5_CTX context;
    return restore(saved, context) && absorb_md5(self, context, data) ? Result(save(self, context))
                                                                      : badarg();
}

Result md5_final(Process& self, Binary saved) {
    MD5_CTX context;
    return restore(saved, context) ? Result(digest(self, context)) : badarg();
}

}  // namespace

void register_checksum_natives(NativeTable& table) {
    add_metered<checksum<crc32_z>>(table, "erlang", "crc32");
    add_metered<continue_checksum<crc32_z>>(table, "erlang", "crc32");
    table.add<combine<crc32_combine>>("erlang", "crc32_combine");
    add_metered<checksum<adler32_z>>(table, "erlang", "adler32");
    add_metered<continue_checksum<adler32_z>>(table, "erlang", "adler32");
    table.add<combine<adler32_combine>>("erlang", "adler32_combine");
    add_metered<md5>(table, "erlang", "md5");
    table.add<md5_init>("erlang", "md5_init");
    add_metered<md5_update>(table, "erlang", "md5_update");
    table.add<md5_final>("erlang", "md5_final");
}

}  // namespace purlin::stdlib
