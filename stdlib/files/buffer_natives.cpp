// prim_buffer: the read-ahead and delayed-write buffers of raw files.

#include <cstring>

#include "stdlib/files/file_natives.hpp"
#include "stdlib/os/byte_queue.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

struct FileBuffer final : Resource {
    SpinLock lock;
    ByteQueue queue;
    std::atomic<bool> claimed = false;  // the lock that Erlang code takes
};

Term already_loaded(Process& /*self*/) { return atom::ok; }

Term create(Process& self) { return make_resource<FileBuffer>()->to_term(self.heap()); }

Term size(Process& /*self*/, FileBuffer& buffer) {
    const SpinGuard guard(buffer.lock);
    return Term::small(buffer.queue.size());
}

Result peek_head(Process& self, FileBuffer& buffer) {
    const SpinGuard guard(buffer.lock);
    if (buffer.queue.empty()) return badarg();
    const auto& [owner, bytes] = buffer.queue.pieces().front();
    return self.heap().make_binary(owner, static_cast<size_t>(bytes.data() - owner->data()), bytes.size());
}

Result copying_read(Process& self, FileBuffer& buffer, size_t count) {
    const SpinGuard guard(buffer.lock);
    if (count > buffer.queue.size()) return badarg();
    const auto binary = self.heap().allocate_binary(count);
    buffer.queue.remove(count, binary.data);
    return binary.term;
}

Result write(Process& /*self*/, FileBuffer& buffer, List binaries) {
    for (const Term binary : binaries)
        if (!binary.is_binary()) return badarg();
    const SpinGuard guard(buffer.lock);
    buffer.queue.append(binaries);
    return atom::ok;
}

Result skip(Process& /*self*/, FileBuffer& buffer, size_t count) {
    const SpinGuard guard(buffer.lock);
    if (count > buffer.queue.size()) return badarg();
    buffer.queue.remove(count);
    return atom::ok;
}

Result find_byte_index(Process& self, FileBuffer& buffer, size_t needle) {
    if (needle > UINT8_MAX) return badarg();
    const SpinGuard guard(buffer.lock);
    size_t index = 0;
    for (const auto& [owner, bytes] : buffer.queue.pieces()) {
        if (const void* found = std::memchr(bytes.data(), static_cast<int>(needle), bytes.size())) {
            index += static_cast<size_t>(static_cast<const uint8_t*>(found) - bytes.data());
            return self.heap().make_tuple(atom::ok, Term::small(index));
        }
        index += bytes.size();
    }
    return "not_found"_atom;
}

Term try_lock(Process& /*self*/, FileBuffer& buffer) {
    return buffer.claimed.exchange(true) ? "busy"_atom : "acquired"_atom;
}

Result unlock(Process& /*self*/, FileBuffer& buffer) {
    if (!buffer.claimed.exchange(false)) return raise("lock_order_violation"_atom);
    return atom::ok;
}

}  // namespace

void register_buffer_natives(NativeTable& table) {
    table.add<already_loaded>("prim_buffer", "on_load");
    table.add<already_loaded>("prim_file", "on_load");
    table.add<create>("prim_buffer", "new");
    table.add<size>("prim_buffer", "size");
    table.add<peek_head>("prim_buffer", "peek_head");
    table.add<copying_read>("prim_buffer", "copying_read");
    table.add<write>("prim_buffer", "write");
    table.add<skip>("prim_buffer", "skip");
    table.add<find_byte_index>("prim_buffer", "find_byte_index");
    table.add<try_lock>("prim_buffer", "try_lock");
    table.add<unlock>("prim_buffer", "unlock");
}

}  // namespace purlin::stdlib
