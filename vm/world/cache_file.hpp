#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace purlin::vm {

class Storage;

// Files that can be made again. Each has a checksum that covers its name too, and readers see all of it or
// none.

/// Nothing if it is missing or damaged.
std::optional<std::string> read_cache_file(Storage& storage, const std::string& path);
/// False if it could not be written.
bool write_cache_file(Storage& storage, const std::string& path, std::string_view contents);

/// A fixed number of files in the cache's folder, so that it needs no trimming. A value may displace another.
class CacheShelf {
public:
    CacheShelf(Storage& storage, std::string_view name, size_t places);

    std::optional<std::string> find(std::string_view key) const;
    void keep(std::string_view key, std::string_view value) const;

private:
    std::string path_of(std::string_view key) const;

    Storage& storage_;
    std::string prefix_;  // empty if there is no safe folder
    size_t places_;
};

}  // namespace purlin::vm
