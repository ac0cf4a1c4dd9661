#include "vm/loader/beam_chunks.hpp"

#include <md5.h>
#include <xxhash.h>

#include <algorithm>

#include "vm/support/features.hpp"

namespace purlin::vm {

BeamChunks::BeamChunks(std::span<const uint8_t> file) {
    constexpr size_t header_size = 12;
    ByteReader header(file, "the file");
    if (file.size() < header_size || header.text(4) != "FOR1") throw BadBeam("it is not a BEAM file");
    const size_t size = header.u32();
    if (size > header.remaining()) {
        throw BadBeam("the file is truncated: it has " + std::to_string(file.size()) + " of " +
                      std::to_string(size + 8) + " bytes");
    }
    ByteReader form(header.bytes(size), "a chunk");
    if (form.text(4) != "BEAM") throw BadBeam("it is not a BEAM file");
    while (form.remaining() > 0) {
        const std::string_view id = form.text(4);
        const size_t chunk_size = form.u32();
        chunks_.emplace_back(id, form.bytes(chunk_size));
        form.bytes(std::min(-chunk_size % 4, form.remaining()));
    }
}

std::optional<std::span<const uint8_t>> BeamChunks::find(std::string_view id) const {
    for (const auto& [name, bytes] : chunks_) {
        if (name == id) return bytes;
    }
    return std::nullopt;
}

std::span<const uint8_t> BeamChunks::require(std::string_view id) const {
    const auto chunk = find(id);
    if (!chunk) damaged("it has no " + std::string(id) + " chunk");
    return *chunk;
}

uint64_t BeamChunks::digest() const {
    uint64_t digest = 0;
    for (const auto& [id, bytes] : chunks_) {
        if (id == "Dbgi" || id == "Docs" || id == "ExCk" || id == "Abst") continue;
        digest = XXH3_64bits_withSeed(id.data(), id.size(), digest) + XXH3_64bits(bytes.data(), bytes.size());
    }
    return digest;
}

std::array<uint8_t, 16> BeamChunks::md5(Release release) const {
    MD5_CTX context;
    MD5Init(&context);
    for (const std::string_view id :
         {"Atom", "AtU8", "Code", "StrT", "ImpT", "ExpT", "FunT", "LitT", "Meta", "Recs", "DbgB"}) {
        const auto chunk = find(id);
        if (!chunk || (id == "DbgB" && !release.has(Feature::debug_info_in_digest))) continue;
        if (id != "FunT") {
            MD5Update(&context, chunk->data(), chunk->size());
            continue;
        }
        // The last field of each lambda is derived from the digest, and so counts as zero.
        constexpr size_t lambda_size = 24;
        std::vector<uint8_t> lambdas(chunk->begin(), chunk->end());
        for (size_t field = lambda_size; field + 4 <= lambdas.size(); field += lambda_size)
            std::fill_n(&lambdas[field], 4, 0);
        MD5Update(&context, lambdas.data(), lambdas.size());
    }
    std::array<uint8_t, 16> digest{};
    MD5Final(digest.data(), &context);
    return digest;
}

}  // namespace purlin::vm
