#pragma once

#define ZSTD_STATIC_LINKING_ONLY  // for frame headers, and for reading parameters
#include <zstd.h>

#include <memory>

#include "vm/process/native.hpp"

namespace purlin::stdlib::zstd {

struct Free {
    void operator()(ZSTD_CCtx* handle) const { ZSTD_freeCCtx(handle); }
    void operator()(ZSTD_DCtx* handle) const { ZSTD_freeDCtx(handle); }
    void operator()(ZSTD_CDict* handle) const { ZSTD_freeCDict(handle); }
    void operator()(ZSTD_DDict* handle) const { ZSTD_freeDDict(handle); }
};

/// From this level on, even one block takes longer to compress than a scheduler should wait.
inline constexpr int first_slow_level = 10;

/// A prepared dictionary. It never changes, so any process may use it.
template <typename Handle>
class Dictionary final : public vm::Resource {
public:
    Dictionary(Handle* prepared, size_t bytes, bool slow)
        : Resource(bytes), handle(prepared), is_slow(slow) {}

    const std::unique_ptr<Handle, Free> handle;
    const bool is_slow;
};

/// Only its owner uses a context, so it needs no lock.
template <typename Handle>
class Context final : public vm::Resource {
public:
    static constexpr size_t typical_bytes = 256 << 10;

    Context(Handle* created, vm::Term creator) : Resource(typical_bytes), owner(creator), handle(created) {
        if (!created) throw std::bad_alloc();
    }

    const vm::Term owner;
    vm::Ref<vm::Resource> dictionary;      // which `handle` points into
    std::unique_ptr<Handle, Free> handle;  // null once closed
    bool is_slow = false;                  // whether even a little input is compressed off the scheduler
    bool has_begun = false;                // whether there has been input to decompress since the last reset
};

using Compressor = Context<ZSTD_CCtx>;
using Decompressor = Context<ZSTD_DCtx>;

/// Raises {zstd_error, Text} if `code` is an error, and otherwise gives `ok`.
inline vm::Result outcome(vm::Heap& heap, size_t code) {
    using namespace vm;
    if (!ZSTD_isError(code)) return atom::ok;
    return raise(heap.make_tuple("zstd_error"_atom, heap.make_binary(ZSTD_getErrorName(code))));
}

/// Makes a native of a function whose context has to be open, and the caller's own.
template <auto Function>
struct Owned;
template <typename Returned, typename Handle, typename... Rest,
          Returned (*Function)(vm::Process&, Context<Handle>&, Rest...)>
struct Owned<Function> {
    static vm::Result call(vm::Process& self, Context<Handle>& context, Rest... rest) {
        using namespace vm;
        if (context.owner != self.pid()) return raise("not_on_controlling_process"_atom);
        if (!context.handle) return badarg();
        return Function(self, context, rest...);
    }
};

template <auto Function>
void add(vm::NativeTable& table, std::string_view name) {
    table.add<Function>("zstd", name).since(28);
}

template <auto Function>
void add_owned(vm::NativeTable& table, std::string_view name) {
    add<&Owned<Function>::call>(table, name);
}

}  // namespace purlin::stdlib::zstd
