#pragma once

#include <cstdint>
#include <string_view>

/// A pack is one executable: the launcher, the bytes of some files, an index of them, and a trailer. Numbers
/// are little-endian. purlin_pack.erl writes it.
namespace purlin::cli::pack {

struct Extent {
    uint64_t offset;
    uint64_t size;
};

/// The file's name follows it.
struct IndexEntry {
    Extent bytes;
    uint32_t mode;
    uint32_t name_size;
};

struct Trailer {
    Extent vm;
    Extent allocator;
    Extent index;
    uint64_t pack_size;
    char magic[8];
};

inline constexpr std::string_view magic = "PURLIN01";
/// From the launcher to the VM: "DESCRIPTOR ALLOCATOR PATH". The pack is open at the first, and the second is
/// the descriptor that starts LD_PRELOAD, or -1.
inline constexpr const char* variable = "PURLIN_PACK";

}  // namespace purlin::cli::pack
