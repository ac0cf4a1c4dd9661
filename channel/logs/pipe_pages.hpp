#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

namespace purlin::vm {
class Runtime;
}  // namespace purlin::vm

namespace purlin::channel {

/// A buffer whose bytes enter a pipe without being copied: the pipe is given the pages themselves. A reader
/// may pass those on and keep them for any time, so no byte is ever written twice, and memory that is used up
/// is unmapped. Only huge pages make that cheaper than a copy.
class PipePages {
public:
    /// Whether the descriptor is a pipe, and this system has huge pages to give it.
    static bool suit(int descriptor);

    PipePages() = default;
    ~PipePages();
    PipePages(const PipePages&) = delete;
    PipePages& operator=(const PipePages&) = delete;

    // As in vm::ByteBuffer, for the bytes that have not been sent. `reserve` throws std::bad_alloc.
    uint8_t* data() const { return start_; }
    size_t size() const { return size_; }
    void set_size(size_t size) { size_ = size; }
    uint8_t* reserve(size_t more) {
        if (more > static_cast<size_t>(end_ - start_) - size_) move_on(size_ + more);
        return start_ + size_;
    }
    void append(std::string_view bytes) {
        std::memcpy(reserve(bytes.size()), bytes.data(), bytes.size());
        size_ += bytes.size();
    }

    /// Empties the buffer into the pipe, as `write_all` would. Returns an errno or 0.
    int send(const vm::Runtime& runtime, int descriptor);

private:
    void move_on(size_t room);

    void* mapping_ = nullptr;
    size_t mapped_ = 0;
    uint8_t* start_ = nullptr;
    uint8_t* end_ = nullptr;
    size_t size_ = 0;
};

}  // namespace purlin::channel
