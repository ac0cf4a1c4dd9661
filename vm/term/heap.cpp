#include "vm/term/heap.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

#include "vm/support/byte_count.hpp"
#include "vm/support/large_pages.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/packing.hpp"

namespace purlin::vm {

namespace {

// The leak checker does not look into mappings.
bool is_mapped(size_t bytes) { return bytes >= 2 * huge_page && !__has_feature(address_sanitizer); }

}  // namespace

Heap::Chunk* Heap::Chunk::allocate(size_t capacity, Chunk* previous, size_t sure_words) {
    constexpr size_t max_capacity = size_t{1} << 37;
    if (capacity >= max_capacity) throw std::bad_alloc();
    const size_t bytes = sizeof(Chunk) + capacity * sizeof(Term);
    void* memory = is_mapped(bytes) ? map_pages(bytes, std::min(capacity, sure_words) * sizeof(Term))
                                    : std::malloc(bytes);
    if (!memory) throw std::bad_alloc();
    HeapBytes::add(capacity * sizeof(Term));
    return new (memory) Chunk{previous, capacity};
}

void Heap::Chunk::free_all(Chunk* newest) {
    while (newest) {
        HeapBytes::remove(newest->capacity * sizeof(Term));
        const size_t bytes = sizeof(Chunk) + newest->capacity * sizeof(Term);
        Chunk* chunk = std::exchange(newest, newest->previous);
        if (is_mapped(bytes))
            unmap_pages(chunk, bytes);
        else
            std::free(chunk);
    }
}

void Heap::make_room(size_t words) {
    // A heap this small just grows: most short-lived processes are never collected.
    constexpr size_t words_before_pressure = 200;
    constexpr size_t min_chunk = 254;
    constexpr size_t max_step = size_t{1} << 20;

    if (static_cast<size_t>(limit - top) >= words) return;
    const size_t used = chunks_ ? filled_words_ + static_cast<size_t>(top - chunks_->begin()) : 0;
    if (used + words > words_before_pressure) on_pressure();
    if (!chunks_ || static_cast<size_t>(chunks_->end() - top) < words) {
        chunks_ = Chunk::allocate(std::max({words, min_chunk, std::min(used / 2, max_step)}), chunks_);
        filled_words_ = used;
        fresh = top = chunks_->begin();
    }
    limit = chunks_->end();
}

void Heap::clear() {
    release_handles(std::exchange(handles_, nullptr));
    Chunk::free_all(std::exchange(chunks_, nullptr));
    fresh = top = limit = nullptr;
    filled_words_ = 0;
}

Term Heap::make_tuple(std::span<const Term> elements) {
    const Tuple tuple = allocate_tuple(elements.size());
    std::ranges::copy(elements, tuple.begin());
    return tuple;
}

Term Heap::make_list(std::span<const Term> elements, Term tail) {
    return generate_list(elements.size(), tail, [=](size_t i) { return elements[i]; });
}

Term Heap::make_string(std::string_view bytes, Term tail) {
    return generate_list(bytes.size(), tail,
                         [=](size_t i) { return Term::small(static_cast<uint8_t>(bytes[i])); });
}

Term Heap::make_one_limb(bool negative, Word magnitude) {
    const Term integer = allocate_object(negative ? Kind::negative_bignum : Kind::positive_bignum, 1);
    integer.object()[1] = Term::from_raw(magnitude);
    return integer;
}

Heap::NewBinary Heap::allocate_bitstring(size_t bits) {
    const size_t bytes = bits / 8 + (bits % 8 != 0 ? 1 : 0);
    if (bytes <= HeapBinary::max_bytes) {
        const Term term = allocate_object(Kind::heap_binary, 1 + (bytes + 7) / 8);
        term.as<HeapBinary>().bit_size = bits;
        return {term, term.as<HeapBinary>().data()};
    }
    Buffer* buffer = Buffer::allocate(bytes).detach();
    return {make_slice(*this, make_handle(Kind::buffer, buffer, Handle::not_appendable), 0, bits),
            buffer->data()};
}

Term Heap::make_binary(std::span<const uint8_t> bytes) {
    const NewBinary binary = allocate_binary(bytes.size());
    std::ranges::copy(bytes, binary.data);
    return binary.term;
}

Term Heap::make_binary(std::string_view bytes) {
    return make_binary({reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()});
}

Term Heap::make_binary(Ref<Buffer> buffer, size_t offset, size_t size) {
    if (size <= HeapBinary::max_bytes) return make_binary(buffer->bytes().subspan(offset, size));
    return make_slice(*this, make_handle(Kind::buffer, buffer.detach(), Handle::not_appendable), offset * 8,
                      size * 8);
}

Term Heap::make_handle(Kind kind, Shared* target, Word detail) {
    const Term term = allocate_object(kind, Handle::words - 1);
    auto& handle = term.as<Handle>();
    handle.target = target;
    handle.detail = detail;
    track(handle);
    return term;
}

void Heap::track(Handle& handle) {
    handle.next = std::exchange(handles_, &handle);
    weight_allowance_ -= static_cast<int64_t>(handle.target->weight());
    if (weight_allowance_ < 0) on_pressure();
}

Term Heap::copy(Term term) {
    if (!term.is_pointer()) return term;
    const Literals literals = literals_for_message();
    Term* words = allocate(packed_size(term, literals));
    Handle* handles = nullptr;
    const Term result = pack(term, words, handles, literals);
    while (handles) track(*std::exchange(handles, handles->next));
    return result;
}

}  // namespace purlin::vm
