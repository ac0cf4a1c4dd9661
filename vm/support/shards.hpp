#pragma once

#include <cstddef>
#include <vector>

namespace purlin::vm {

/// The number of this thread's scheduler, from 1; 0 on any other thread.
inline thread_local size_t this_shard = 0;

/// A `T` for each scheduler and one for all other threads, none sharing a cache line. Any thread may reach
/// any of them, so each has a lock, which mostly one thread takes.
template <typename T>
class Shards {
public:
    explicit Shards(size_t schedulers) : all_(schedulers + 1) {}

    size_t own_index() const { return this_shard < all_.size() ? this_shard : 0; }
    T& own() { return all_[own_index()]; }
    T& operator[](size_t index) { return all_[index]; }
    auto begin() { return all_.begin(); }
    auto end() { return all_.end(); }
    auto begin() const { return all_.begin(); }
    auto end() const { return all_.end(); }

private:
    struct alignas(64) Apart : T {};
    std::vector<Apart> all_;
};

}  // namespace purlin::vm
