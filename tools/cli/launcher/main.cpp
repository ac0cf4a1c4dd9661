// The start of a pack. It checks that the rest is there, and runs the VM from memory. It is a few pages long
// and needs only the C library, so that it can speak up however short the file has been cut.

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "tools/cli/pack_format.hpp"

namespace {

namespace pack = purlin::cli::pack;

[[noreturn]] void fail(const char* path, const char* problem, const char* detail = "") {
    (void)std::fprintf(stderr, "%s: %s%s\n", path, problem, detail);
    _exit(1);
}

/// -1 if it fails.
int copy_to_memory(int file, pack::Extent extent, unsigned flags) {
    const int copy = memfd_create("purlin", flags);
    auto offset = static_cast<off_t>(extent.offset);
    for (size_t left = extent.size; copy >= 0 && left != 0;) {
        const ssize_t copied = sendfile(copy, file, &offset, left);
        if (copied <= 0) return -1;
        left -= static_cast<size_t>(copied);
    }
    return copy;
}

/// The dynamic loader needs a name for it, so without /proc the VM makes do with the C library's allocator.
int preload_allocator(int file, pack::Extent extent) {
    if (access("/proc/self/fd", X_OK) != 0) return -1;
    const int copy = copy_to_memory(file, extent, 0);
    const char* others = std::getenv("LD_PRELOAD");
    char* list = nullptr;
    if (copy < 0 ||
        asprintf(&list, "/proc/self/fd/%d%s%s", copy, others ? ":" : "", others ? others : "") < 0)
        return -1;
    setenv("LD_PRELOAD", list, 1);
    std::free(list);
    return copy;
}

}  // namespace

int main(int /*argc*/, char** argv) {
    const char* path = realpath("/proc/self/exe", nullptr);
    if (!path) path = realpath(reinterpret_cast<const char*>(getauxval(AT_EXECFN)), nullptr);
    const int file = path ? open(path, O_RDONLY) : -1;
    struct stat status{};
    if (file < 0 || fstat(file, &status) != 0) fail(argv[0], "cannot read itself: ", std::strerror(errno));

    pack::Trailer trailer{};
    constexpr ssize_t size = sizeof trailer;
    if (pread(file, &trailer, size, status.st_size - size) != size ||
        std::memcmp(trailer.magic, pack::magic.data(), pack::magic.size()) != 0 ||
        trailer.pack_size != static_cast<uint64_t>(status.st_size))
        fail(argv[0], "this bundle is truncated or damaged; copy it again");

    const int vm = copy_to_memory(file, trailer.vm, MFD_CLOEXEC);
    char* message = nullptr;
    if (vm >= 0 &&
        asprintf(&message, "%d %d %s", file, preload_allocator(file, trailer.allocator), path) >= 0) {
        setenv(pack::variable, message, 1);
        fexecve(vm, argv, environ);
    }
    fail(argv[0], "cannot run its VM from memory: ", std::strerror(errno));
}
