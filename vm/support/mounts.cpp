#include "vm/support/mounts.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <list>
#include <mutex>
#include <ranges>

#include "vm/support/descriptor.hpp"
#include "vm/support/environment.hpp"

namespace purlin::vm {
namespace {

struct Mount {
    std::string folder;
    Listing listing;
    std::function<MountedFiles()> fill;
    std::once_flag is_filled;
    MountedFiles files;
};

struct Mounts {
    std::list<Mount> all;
    std::recursive_mutex mutex;
    /// What the OS has been given a name for. The dynamic loader knows a library by its name, so these last.
    std::map<const MountedFile*, std::string> names;
};

Mounts& mounts() {
    static auto* const one = new Mounts;  // threads may outlive main
    return *one;
}

void fill(Mount& mount) {
    constexpr mode_t folder_mode = S_IFDIR | S_IRUSR | S_IXUSR | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH;
    mount.files = mount.fill();
    for (const auto& [name, file] : mount.files) {
        const MountedFile folder{.mode = folder_mode, .modified = file.modified};
        if (mount.listing == Listing::mounted) mount.files.try_emplace("", folder);
        if (const size_t slash = name.rfind('/'); slash != std::string::npos) {
            std::string parent = name.substr(0, slash);
            while (mount.files.try_emplace(parent, folder).second && parent.contains('/'))
                parent.resize(parent.rfind('/'));
        }
    }
}

struct Place {
    const MountedFiles* files = nullptr;
    MountedFiles::const_iterator entry;
};

Place find_place(std::string_view path) {
    for (Mount& mount : mounts().all) {
        if (!path.starts_with(mount.folder)) continue;
        std::string name(path.substr(mount.folder.size()));
        if (!name.empty() && !name.starts_with('/')) continue;
        name.erase(0, name.find_first_not_of('/'));
        if (name.starts_with('.') || name.contains("/.") || name.contains("//"))
            name = std::filesystem::path(name).lexically_normal();
        if (name.ends_with('/') || name == ".") name.pop_back();
        std::call_once(mount.is_filled, fill, mount);
        if (const auto entry = mount.files.find(name); entry != mount.files.end())
            return {&mount.files, entry};
    }
    return {};
}

bool write_whole(int file, std::string_view bytes) {
    while (!bytes.empty()) {
        const ssize_t written = write(file, bytes.data(), bytes.size());
        if (written < 0) return false;
        bytes.remove_prefix(static_cast<size_t>(written));
    }
    return true;
}

/// Without /proc, a file in memory has no name. One on disk is then made, for as long as loading takes.
void* open_by_temporary_file(const MountedFile& file, int flags) {
    static std::map<const MountedFile*, std::string> loaded_as;
    if (const auto known = loaded_as.find(&file); known != loaded_as.end())
        return dlopen(known->second.c_str(), flags);
    std::string name;
    for (const std::string& folder :
         {std::string("/dev/shm"), environment_variable("TMPDIR", "/tmp"), std::string(".")}) {
        name = folder + "/purlin-library-XXXXXX";
        const Descriptor copy(mkostemp(name.data(), O_CLOEXEC));
        if (!copy) continue;
        void* library =
            write_whole(copy.get(), file.bytes) ? dlopen(name.c_str(), flags | RTLD_NODELETE) : nullptr;
        unlink(name.c_str());
        if (!library) continue;
        loaded_as[&file] = name;
        return library;
    }
    return dlopen(name.c_str(), flags);  // so that dlerror has a text
}

}  // namespace

struct stat MountedFile::status() const {
    struct stat status{};
    status.st_mode = mode;
    status.st_nlink = 1;
    status.st_uid = geteuid();
    status.st_gid = getegid();
    status.st_size = static_cast<off_t>(bytes.size());
    status.st_atime = status.st_mtime = status.st_ctime = modified;
    return status;
}

void mount(std::string folder, Listing listing, std::function<MountedFiles()> files) {
    Mount& added = mounts().all.emplace_back();
    added.folder = std::move(folder);
    added.listing = listing;
    added.fill = std::move(files);
}

const MountedFile* find_mounted(std::string_view path) {
    const Place place = find_place(path);
    return place.files ? &place.entry->second : nullptr;
}

std::vector<std::string> list_mounted(std::string_view folder) {
    const Place place = find_place(folder);
    if (!place.files) return {};
    const std::string prefix = place.entry->first.empty() ? "" : place.entry->first + "/";
    std::vector<std::string> names;
    for (auto entry = place.files->upper_bound(prefix);
         entry != place.files->end() && entry->first.starts_with(prefix); ++entry) {
        if (entry->first.find('/', prefix.size()) == std::string::npos)
            names.push_back(entry->first.substr(prefix.size()));
    }
    return names;
}

int open_mounted(const MountedFile& file) {
    Descriptor copy(memfd_create("purlin", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (!copy || !write_whole(copy.get(), file.bytes) || lseek(copy.get(), 0, SEEK_SET) != 0) return -1;
    fcntl(copy.get(), F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK);
    fchmod(copy.get(), file.mode & ACCESSPERMS);
    return copy.release();
}

std::string path_for_os(const std::string& path) {
    const MountedFile* file = find_mounted(path);
    if (!file) return path;
    const std::scoped_lock lock(mounts().mutex);
    if (const auto known = mounts().names.find(file); known != mounts().names.end()) return known->second;
    std::error_code error;
    // Not "self", as a child opens it too.
    const std::string process = std::filesystem::read_symlink("/proc/self", error);
    const int copy = error ? -1 : open_mounted(*file);
    if (copy < 0) return path;
    return mounts().names[file] = "/proc/" + process + "/fd/" + std::to_string(copy);
}

void* open_shared_library(const std::string& path, int flags) {
    const MountedFile* file = find_mounted(path);
    if (!file) return dlopen(path.c_str(), flags);
    const std::scoped_lock lock(mounts().mutex);
    if (const MountedFile* needs = find_mounted(path + ".needs")) {
        for (const auto line : std::views::split(needs->bytes, '\n'))
            if (!line.empty()) open_shared_library(std::string(line.begin(), line.end()), RTLD_NOW);
    }
    const std::string name = path_for_os(path);
    return name == path ? open_by_temporary_file(*file, flags) : dlopen(name.c_str(), flags);
}

}  // namespace purlin::vm
