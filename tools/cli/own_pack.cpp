#include "tools/cli/own_pack.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <stdexcept>

#include "tools/cli/pack_format.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/environment.hpp"

namespace purlin::cli {
namespace {

void forget_allocator(int descriptor) {
    close(descriptor);
    const std::string list = vm::environment_variable("LD_PRELOAD");
    if (const size_t colon = list.find(':'); colon != std::string::npos)
        setenv("LD_PRELOAD", &list[colon + 1], 1);
    else
        unsetenv("LD_PRELOAD");
}

/// Throws std::out_of_range, as the next does, for what is not all there.
std::string_view part_of(std::string_view whole, pack::Extent extent) {
    const std::string_view part = whole.substr(extent.offset, extent.size);
    if (part.size() != extent.size) throw std::out_of_range("pack");
    return part;
}

template <typename Record>
Record record_at(std::string_view whole, size_t offset) {
    Record record;
    std::memcpy(&record, part_of(whole, {offset, sizeof record}).data(), sizeof record);
    return record;
}

vm::MountedFiles read_index(const vm::MountedFile& whole) {
    const auto trailer = record_at<pack::Trailer>(whole.bytes, whole.bytes.size() - sizeof(pack::Trailer));
    const std::string_view index = part_of(whole.bytes, trailer.index);
    vm::MountedFiles files;
    for (size_t offset = 0; offset != index.size();) {
        const auto entry = record_at<pack::IndexEntry>(index, offset);
        files.emplace_hint(files.end(), part_of(index, {offset + sizeof entry, entry.name_size}),
                           vm::MountedFile{part_of(whole.bytes, entry.bytes),
                                           S_IFREG | (entry.mode & ACCESSPERMS), whole.modified});
        offset += sizeof entry + entry.name_size;
    }
    return files;
}

}  // namespace

vm::MountedFile map_file(int descriptor) {
    struct stat status{};
    if (fstat(descriptor, &status) != 0) return {.mode = 0};
    const auto size = static_cast<size_t>(status.st_size);
    void* start = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    if (start == MAP_FAILED) return {.mode = 0};
    return {{static_cast<const char*>(start), size}, status.st_mode, status.st_mtime};
}

bool OwnPack::is_offered() { return std::getenv(pack::variable) != nullptr; }

OwnPack OwnPack::take() {
    std::string message = vm::environment_variable(pack::variable);
    unsetenv(pack::variable);
    char* rest = message.data();
    constexpr int decimal = 10;
    const vm::Descriptor file(static_cast<int>(std::strtol(rest, &rest, decimal)));
    if (const auto allocator = static_cast<int>(std::strtol(rest, &rest, decimal)); allocator >= 0)
        forget_allocator(allocator);
    const std::string path = *rest == ' ' ? rest + 1 : rest;
    prctl(PR_SET_NAME, path.c_str() + (path.rfind('/') + 1));  // what `ps` shows
    try {
        return {path, read_index(map_file(file.get()))};
    } catch (const std::out_of_range&) {
        throw std::runtime_error(path + " is damaged; copy it again");
    }
}

}  // namespace purlin::cli
