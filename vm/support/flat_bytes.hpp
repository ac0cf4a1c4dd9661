#pragma once

#include <algorithm>
#include <cstring>
#include <string>
#include <utility>

namespace purlin::vm::flat {

// Values as they lie in memory, for files that only this build reads.

template <typename T>
void append(std::string& bytes, const T& value) {
    bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

template <typename Items>
void append_all(std::string& bytes, const Items& items) {
    append(bytes, items.size());
    bytes.append(reinterpret_cast<const char*>(items.data()), items.size() * sizeof(items[0]));
}

/// Reads back what was appended. It checks nothing, so the bytes must have a checksum.
struct Reader {
    template <typename T>
    T take() {
        T value;
        std::memcpy(&value, std::exchange(next, next + sizeof(T)), sizeof(T));
        return value;
    }
    template <typename Items>
    Items take_all() {
        Items items(take<size_t>(), typename Items::value_type());
        const size_t size = items.size() * sizeof(items[0]);
        std::copy_n(std::exchange(next, next + size), size, reinterpret_cast<char*>(items.data()));
        return items;
    }
    const char* next;
};

}  // namespace purlin::vm::flat
