#pragma once

#include <sys/stat.h>

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace purlin::vm {

// Read-only files that this OS process has in memory, and sees at paths as if they were on disk: those of a
// bundle, for example. They hide what is on disk at the same paths, and stay until the process ends.

struct MountedFile {
    std::string_view bytes;
    mode_t mode = S_IFREG | S_IRUSR | S_IRGRP | S_IROTH;
    time_t modified = 0;

    struct stat status() const;
};

/// By their paths from the mounted folder. The folders between are implied.
using MountedFiles = std::map<std::string, MountedFile, std::less<>>;

/// Whether a listing of the mounted folder itself shows the mounted files, or those on disk.
enum class Listing : uint8_t { mounted, on_disk };

/// Call it before there are threads. `files` runs when a path in `folder` is first looked for.
void mount(std::string folder, Listing listing, std::function<MountedFiles()> files);

/// A file or a folder. Null if nothing is mounted there.
const MountedFile* find_mounted(std::string_view path);
std::vector<std::string> list_mounted(std::string_view folder);

/// A new descriptor that reads `file`, or -1 with errno set.
int open_mounted(const MountedFile& file);
/// A name by which the OS can run `path`, which is `path` itself unless that is mounted.
std::string path_for_os(const std::string& path);
/// As dlopen. A mounted library first gets the mounted ones that the lines of PATH.needs name.
void* open_shared_library(const std::string& path, int flags);

}  // namespace purlin::vm
