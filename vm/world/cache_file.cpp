#include "vm/world/cache_file.hpp"

#include <unistd.h>
#include <xxhash.h>

#include "vm/support/flat_bytes.hpp"
#include "vm/world/storage.hpp"

namespace purlin::vm {
namespace {

constexpr size_t max_file_bytes = size_t{256} << 20;

std::string digest_of(std::string_view contents, uint64_t seed = 0) {
    std::string digest;
    flat::append(digest, XXH3_128bits_withSeed(contents.data(), contents.size(), seed));
    return digest;
}

std::string checksum(std::string_view path, std::string_view contents) {
    const std::string_view name = path.substr(path.rfind('/') + 1);
    return digest_of(contents, XXH3_64bits(name.data(), name.size()));
}

}  // namespace

std::optional<std::string> read_cache_file(Storage& storage, const std::string& path) {
    OrErrno<std::string> bytes = storage.read(path, max_file_bytes);
    if (!bytes || bytes->size() < sizeof(XXH128_hash_t)) return std::nullopt;
    const size_t size = bytes->size() - sizeof(XXH128_hash_t);
    if (!bytes->ends_with(checksum(path, std::string_view(*bytes).substr(0, size)))) return std::nullopt;
    bytes->resize(size);
    return std::move(*bytes);
}

bool write_cache_file(Storage& storage, const std::string& path, std::string_view contents) {
    const std::string draft = path + "." + std::to_string(gettid());
    storage.remove(draft);  // a crash may have left one
    if (const auto file = storage.create(draft);
        file && (*file)->append(std::string(contents) + checksum(path, contents)) == 0) {
        // Some file systems write a file out at once if it replaces another, which takes milliseconds.
        storage.remove(path);
        if (storage.rename(draft, path) == 0) return true;
    }
    storage.remove(draft);
    return false;
}

CacheShelf::CacheShelf(Storage& storage, std::string_view name, size_t places)
    : storage_(storage), prefix_(storage.cache_folder()), places_(places) {
    if (!prefix_.empty()) prefix_ += "/" + std::string(name) + "-";
}

std::string CacheShelf::path_of(std::string_view key) const {
    return prefix_ + std::to_string(XXH3_64bits(key.data(), key.size()) % places_);
}

std::optional<std::string> CacheShelf::find(std::string_view key) const {
    std::optional<std::string> value =
        prefix_.empty() ? std::nullopt : read_cache_file(storage_, path_of(key));
    if (!value || !value->ends_with(digest_of(key))) return std::nullopt;
    value->resize(value->size() - sizeof(XXH128_hash_t));
    return value;
}

void CacheShelf::keep(std::string_view key, std::string_view value) const {
    if (!prefix_.empty()) write_cache_file(storage_, path_of(key), std::string(value) + digest_of(key));
}

}  // namespace purlin::vm
