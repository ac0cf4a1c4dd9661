#include "vm/term/shared.hpp"

#include <new>

#include "vm/support/block_cache.hpp"
#include "vm/support/spread_count.hpp"

namespace purlin::vm {
namespace {

constinit SpreadCount buffer_bytes;

/// A buffer whose bytes follow it in the same allocation.
class InlineBuffer final : public Buffer {
public:
    explicit InlineBuffer(size_t capacity) : Buffer(reinterpret_cast<uint8_t*>(this + 1), capacity) {
        buffer_bytes.add(capacity);
    }

private:
    void destroy() override {
        buffer_bytes.remove(capacity());
        const size_t size = sizeof(InlineBuffer) + capacity();
        this->~InlineBuffer();
        free_block(this, size);
    }
};

}  // namespace

Ref<Buffer> Buffer::allocate(size_t capacity) {
    constexpr size_t max_capacity = size_t{1} << 40;
    void* memory = capacity < max_capacity ? allocate_block(sizeof(InlineBuffer) + capacity) : nullptr;
    if (!memory) throw std::bad_alloc();
    return Ref<Buffer>::adopt(new (memory) InlineBuffer(capacity));
}

size_t Buffer::total_bytes() { return buffer_bytes.total(); }

}  // namespace purlin::vm
