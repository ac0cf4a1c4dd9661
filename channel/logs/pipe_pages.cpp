#include "channel/logs/pipe_pages.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <new>
#include <utility>

#include "channel/logs/write_all.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::channel {
namespace {

constexpr size_t huge_page = size_t{2} << 20;

constexpr size_t round_up(size_t size) { return (size + huge_page - 1) / huge_page * huge_page; }

bool has_huge_pages() {
    const vm::Descriptor file(::open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY | O_CLOEXEC));
    std::array<char, 64> choices{};
    return file && ::read(file.get(), choices.data(), choices.size() - 1) > 0 &&
           !std::string_view(choices.data()).contains("[never]") &&
           ::prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 0;
}

}  // namespace

bool PipePages::suit(int descriptor) {
    static const bool worthwhile = has_huge_pages();
    return worthwhile && ::fcntl(descriptor, F_GETPIPE_SZ) > 0;
}

PipePages::~PipePages() {
    if (mapping_) ::munmap(mapping_, mapped_);
}

void PipePages::move_on(size_t room) {
    const size_t usable = round_up(room);
    const size_t mapped = usable + huge_page;  // so that an aligned part can be chosen
    void* const mapping = ::mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) throw std::bad_alloc();
    const auto address = reinterpret_cast<uintptr_t>(mapping);
    uint8_t* const start = static_cast<uint8_t*>(mapping) + (round_up(address) - address);
    ::madvise(start, usable, MADV_HUGEPAGE);
    if (size_ != 0) std::memcpy(start, start_, size_);
    if (mapping_) ::munmap(mapping_, mapped_);
    mapping_ = mapping;
    mapped_ = mapped;
    start_ = start;
    end_ = start + usable;
}

int PipePages::send(const vm::Runtime& runtime, int descriptor) {
    iovec rest{start_, size_};
    start_ += std::exchange(size_, 0);
    while (rest.iov_len != 0 && !runtime.halt_request()) {
        const ssize_t sent = ::vmsplice(descriptor, &rest, 1, 0);
        if (sent <= 0) break;
        rest = {static_cast<char*>(rest.iov_base) + sent, rest.iov_len - static_cast<size_t>(sent)};
    }
    // Whatever the trouble was, an ordinary write either gets past it or reports it.
    return write_all(runtime, descriptor, {static_cast<char*>(rest.iov_base), rest.iov_len});
}

}  // namespace purlin::channel
