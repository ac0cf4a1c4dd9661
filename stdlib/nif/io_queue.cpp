#include <algorithm>

#include "stdlib/nif/environment.hpp"

using namespace purlin::stdlib::nif;

/// Runs of bytes, each with the buffer that keeps it alive. Its library bounds it.
struct erts_io_queue {
    void push(Ref<Buffer> owner, uint8_t* data, size_t count) {
        if (count == 0) return;
        owners.push_back(std::move(owner));
        runs.push_back({data, count});
        size += count;
    }

    void drop(size_t count) {
        size -= count;
        for (; first < runs.size() && count >= runs[first].iov_len; ++first) {
            count -= runs[first].iov_len;
            owners[first] = {};
        }
        if (count != 0)
            runs[first] = {static_cast<uint8_t*>(runs[first].iov_base) + count, runs[first].iov_len - count};
        if (2 * first < runs.size()) return;
        const auto dropped = static_cast<ptrdiff_t>(std::exchange(first, 0));
        runs.erase(runs.begin(), runs.begin() + dropped);
        owners.erase(owners.begin(), owners.begin() + dropped);
    }

    std::vector<SysIOVec> runs;
    std::vector<Ref<Buffer>> owners;
    size_t first = 0;
    size_t size = 0;
};

namespace {

// What an ErlNifIOVec's `flags` say that enif_free_iovec must free.
constexpr int owns_arrays = 1, owns_itself = 2;

/// Zeroed memory that lasts as long as `env`; without one, until it is freed.
template <typename T>
T* allocate(ErlNifEnv* env, size_t count) {
    constexpr size_t word = sizeof(Term);
    if (!env) return new T[count]();
    Term* words = env->heap().allocate_tuple((count * sizeof(T) + word - 1) / word).begin();
    std::uninitialized_value_construct_n(reinterpret_cast<T*>(words), count);
    return reinterpret_cast<T*>(words);
}

/// Points `run` at the bytes of `binary`, and returns a buffer that holds them.
Ref<Buffer> pin(Bitstring binary, SysIOVec& run) {
    const BitSpan bits = binary.bits();
    const bool is_shared = binary.buffer() && bits.is_aligned();
    Ref<Buffer> buffer = is_shared ? Ref<Buffer>(*binary.buffer()) : Buffer::allocate(binary.byte_size());
    if (!is_shared) copy_bits(buffer->data(), 0, bits);
    run = {buffer->data() + (is_shared ? bits.offset / 8 : 0), binary.byte_size()};
    return buffer;
}

}  // namespace

int enif_inspect_iovec(ErlNifEnv* env, size_t max_count, ERL_NIF_TERM term, ERL_NIF_TERM* tail,
                       ErlNifIOVec** out) {
    std::vector<Term> binaries;
    Term rest = from_nif(term);
    for (; rest.is_cons() && binaries.size() < max_count; rest = rest.tail()) {
        if (!rest.head().is_binary()) return 0;
        if (Bitstring(rest.head()).bit_size() != 0) binaries.push_back(rest.head());
    }
    if (!rest.is_list()) return 0;
    *tail = to_nif(rest);

    int flags = 0;  // with an env, that owns everything
    if (!env) flags = *out ? owns_arrays : owns_arrays | owns_itself;
    if (!*out) *out = allocate<ErlNifIOVec>(env, 1);
    ErlNifIOVec& vector = **out;
    vector = {.iovcnt = static_cast<int>(binaries.size()),
              .iov = allocate<SysIOVec>(env, binaries.size()),
              .ref_bins = allocate<void*>(env, binaries.size()),
              .flags = flags};
    for (size_t i = 0; i < binaries.size(); ++i) {
        Buffer* buffer = pin(Bitstring(binaries[i]), vector.iov[i]).detach();
        if (env) env->heap().make_handle(Kind::buffer, buffer, Handle::not_appendable);
        vector.ref_bins[i] = buffer;
        vector.size += vector.iov[i].iov_len;
    }
    return 1;
}

void enif_free_iovec(ErlNifIOVec* vector) {
    if ((vector->flags & owns_arrays) == 0) return;
    for (int i = 0; i < vector->iovcnt; ++i) static_cast<Buffer*>(vector->ref_bins[i])->release();
    delete[] vector->iov;
    delete[] vector->ref_bins;
    if ((vector->flags & owns_itself) != 0) delete[] vector;
}

ErlNifIOQueue* enif_ioq_create(ErlNifIOQueueOpts options) {
    return options == ERL_NIF_IOQ_NORMAL ? new ErlNifIOQueue : nullptr;
}
void enif_ioq_destroy(ErlNifIOQueue* queue) { delete queue; }
size_t enif_ioq_size(ErlNifIOQueue* queue) { return queue->size; }

int enif_ioq_enq_binary(ErlNifIOQueue* queue, ErlNifBinary* binary, size_t skip) {
    if (skip > binary->size) return 0;
    const Ref<Buffer> buffer = take_buffer(*binary);
    queue->push(buffer, buffer->data() + skip, binary->size - skip);
    return 1;
}

int enif_ioq_enqv(ErlNifIOQueue* queue, ErlNifIOVec* vector, size_t skip) {
    if (skip > vector->size) return 0;
    for (int i = 0; i < vector->iovcnt; ++i) {
        const SysIOVec run = vector->iov[i];
        const size_t skipped = std::min(skip, run.iov_len);
        queue->push(Ref<Buffer>(*static_cast<Buffer*>(vector->ref_bins[i])),
                    static_cast<uint8_t*>(run.iov_base) + skipped, run.iov_len - skipped);
        skip -= skipped;
    }
    return 1;
}

int enif_ioq_deq(ErlNifIOQueue* queue, size_t count, size_t* left) {
    if (count > queue->size) return 0;
    queue->drop(count);
    if (left) *left = queue->size;
    return 1;
}

SysIOVec* enif_ioq_peek(ErlNifIOQueue* queue, int* count) {
    *count = static_cast<int>(queue->runs.size() - queue->first);
    return *count == 0 ? nullptr : &queue->runs[queue->first];
}

int enif_ioq_peek_head(ErlNifEnv* env, ErlNifIOQueue* queue, size_t* size, ERL_NIF_TERM* head) {
    if (queue->size == 0) return 0;
    const SysIOVec run = queue->runs[queue->first];
    const Ref<Buffer>& owner = queue->owners[queue->first];
    if (size) *size = run.iov_len;
    *head = to_nif(env->heap().make_binary(
        owner, static_cast<size_t>(static_cast<uint8_t*>(run.iov_base) - owner->data()), run.iov_len));
    return 1;
}
