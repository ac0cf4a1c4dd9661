// The natives of prim_file that take a path.

#include <dirent.h>
#include <fcntl.h>

#include <array>
#include <climits>
#include <cstdio>

#include "stdlib/files/cached_access.hpp"
#include "stdlib/files/file_natives.hpp"
#include "stdlib/files/file_support.hpp"
#include "vm/loader/preloader.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/mounts.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

Term ok_binary(Process& self, std::string_view bytes) {
    return self.heap().make_tuple(atom::ok, self.heap().make_binary(bytes));
}

CachedAccess& cache_of(Process& self) { return self.runtime().service<CachedAccess>(); }

Term read_file_waiting(Process& self, Path path) {
    const Descriptor file(open(path.text, O_RDONLY | O_CLOEXEC | O_NOCTTY));
    struct stat status{};
    if (!file || fstat(file.get(), &status) != 0) return posix_error(self.heap(), errno);
    cache_of(self).examine(path.text, status);
    // The files of /proc and pipes claim no size, and are read until they end.
    const auto size = static_cast<size_t>(status.st_size);
    const Term content = read_binary(self.heap(), file.get(), size != 0 ? size : SIZE_MAX, size);
    return content.is_none() ? posix_error(self.heap(), errno) : self.heap().make_tuple(atom::ok, content);
}

Result read_file(Process& self, Path path) {
    self.runtime().service<Preloader>().note_file(path.text);
    if (const MountedFile* file = find_mounted(path.text)) {
        charge_for_call(self, file->bytes.size());
        return S_ISDIR(file->mode) ? posix_error(self.heap(), EISDIR) : ok_binary(self, file->bytes);
    }
    struct stat status{};
    if (const auto error = cache_of(self).stat(path.text, true, status)) {
        charge_for_call(self, static_cast<size_t>(status.st_size));
        if (*error != 0) return posix_error(self.heap(), *error);
        const Term content = CachedAccess::read_file(self.heap(), path.text, status);
        if (!content.is_none()) return self.heap().make_tuple(atom::ok, content);
    }
    return run_blocking(self, [&self, path]() -> Result { return read_file_waiting(self, path); });
}

Result read_info(Process& self, Path path, int64_t follow_links) {
    if (const MountedFile* file = find_mounted(path.text)) return make_file_info(self.heap(), file->status());
    if (struct stat status{}; const auto error = cache_of(self).stat(path.text, follow_links != 0, status)) {
        charge_for_call(self, 0);
        return *error == 0 ? make_file_info(self.heap(), status) : posix_error(self.heap(), *error);
    }
    return run_blocking(self, [&self, path, follow_links]() -> Result {
        struct stat status{};
        if (fstatat(AT_FDCWD, path.text, &status, follow_links ? 0 : AT_SYMLINK_NOFOLLOW) != 0)
            return posix_error(self.heap(), errno);
        cache_of(self).examine(path.text, status);
        return make_file_info(self.heap(), status);
    });
}

Term list_mounted_directory(Process& self, Path path, const MountedFile& folder) {
    if (!S_ISDIR(folder.mode)) return posix_error(self.heap(), ENOTDIR);
    Term names = Term::nil();
    for (const std::string& name : list_mounted(path.text))
        names = self.heap().make_cons(self.heap().make_binary(name), names);
    return self.heap().make_tuple(atom::ok, names);
}

Term list_directory(Process& self, Path path) {
    if (const MountedFile* folder = find_mounted(path.text))
        return list_mounted_directory(self, path, *folder);
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(path.text), closedir);
    if (!directory) return posix_error(self.heap(), errno);
    Term names = Term::nil();
    while (const dirent* entry = readdir(directory.get())) {
        const std::string_view name = entry->d_name;
        if (name != "." && name != "..") names = self.heap().make_cons(self.heap().make_binary(name), names);
    }
    return self.heap().make_tuple(atom::ok, names);
}

Term read_link(Process& self, Path path) {
    if (find_mounted(path.text)) return posix_error(self.heap(), EINVAL);
    std::array<char, PATH_MAX> target{};
    const ssize_t size = readlink(path.text, target.data(), target.size());
    if (size < 0) return posix_error(self.heap(), errno);
    return ok_binary(self, {target.data(), static_cast<size_t>(size)});
}

Term get_directory(Process& self) {
    std::array<char, PATH_MAX> path{};
    return getcwd(path.data(), path.size()) ? ok_binary(self, path.data()) : posix_error(self.heap(), errno);
}

Term set_directory(Process& self, Path path) { return ok_or_errno(self, chdir(path.text)); }

Term make_directory(Process& self, Path path) { return ok_or_errno(self, mkdir(path.text, ACCESSPERMS)); }

/// Erlang reports some failures by the errno that other systems use for them.
Term with_errno_as(Process& self, int returned, int linux_error, int erlang_error) {
    if (returned != 0 && errno == linux_error) errno = erlang_error;
    return ok_or_errno(self, returned);
}

bool is_current_directory(Path path) {
    struct stat named{};
    struct stat current{};
    return stat(path.text, &named) == 0 && stat(".", &current) == 0 && named.st_dev == current.st_dev &&
           named.st_ino == current.st_ino;
}

Term delete_directory(Process& self, Path path) {
    if (rmdir(path.text) == 0) return atom::ok;
    if (errno != ENOTEMPTY) return posix_error(self.heap(), errno);
    return posix_error(self.heap(), is_current_directory(path) ? EINVAL : EEXIST);
}

Term delete_file(Process& self, Path path) { return with_errno_as(self, unlink(path.text), EISDIR, EPERM); }

Term rename_path(Process& self, Path from, Path to) {
    if (std::string_view(from.text) == "/") return posix_error(self.heap(), EINVAL);
    return with_errno_as(self, std::rename(from.text, to.text), ENOTEMPTY, EEXIST);
}

Term make_hard_link(Process& self, Path existing, Path name) {
    return ok_or_errno(self, link(existing.text, name.text));
}

Term make_soft_link(Process& self, Path existing, Path name) {
    return ok_or_errno(self, symlink(existing.text, name.text));
}

Term set_permissions(Process& self, Path path, size_t mode) {
    return ok_or_errno(self, chmod(path.text, static_cast<mode_t>(mode) & ALLPERMS));
}

Term set_owner(Process& self, Path path, int64_t user, int64_t group) {
    return ok_or_errno(self, chown(path.text, static_cast<uid_t>(user), static_cast<gid_t>(group)));
}

Term set_times(Process& self, Path path, int64_t accessed, int64_t modified, int64_t /*changed*/) {
    const timespec times[] = {{accessed, 0}, {modified, 0}};
    return ok_or_errno(self, utimensat(AT_FDCWD, path.text, times, 0));
}

Term only_on_windows(Process& self, Term /*argument*/) { return posix_error(self.heap(), ENOTSUP); }

}  // namespace

void register_path_natives(NativeTable& table) {
    table.add<read_file>("prim_file", "read_file_nif");
    table.add<read_info>("prim_file", "read_info_nif");
    table.add_blocking<list_directory>("prim_file", "list_dir_nif");
    table.add_blocking<read_link>("prim_file", "read_link_nif");
    table.add<get_directory>("prim_file", "get_cwd_nif");
    table.add_blocking<set_directory>("prim_file", "set_cwd_nif");
    table.add_blocking<make_directory>("prim_file", "make_dir_nif");
    table.add_blocking<delete_directory>("prim_file", "del_dir_nif");
    table.add_blocking<delete_file>("prim_file", "del_file_nif");
    table.add_blocking<rename_path>("prim_file", "rename_nif");
    table.add_blocking<make_hard_link>("prim_file", "make_hard_link_nif");
    table.add_blocking<make_soft_link>("prim_file", "make_soft_link_nif");
    table.add_blocking<set_permissions>("prim_file", "set_permissions_nif");
    table.add_blocking<set_owner>("prim_file", "set_owner_nif");
    table.add_blocking<set_times>("prim_file", "set_time_nif");
    table.add<only_on_windows>("prim_file", "get_device_cwd_nif");
    table.add<only_on_windows>("prim_file", "altname_nif");
}

}  // namespace purlin::stdlib
