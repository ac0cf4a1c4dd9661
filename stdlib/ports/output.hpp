#pragma once

#include "stdlib/os/byte_queue.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

/// The queue of bytes for one descriptor, and a way to write them that does not wait.
class Output {
public:
    enum class Method : uint8_t {
        plain,    // the descriptor is non-blocking, or is a file
        socket,   // each call says that it must not wait
        careful,  // asks first, and then writes no more than a ready pipe is sure to take
    };

    explicit Output(Method method = Method::plain) : method_(method) {}

    /// A descriptor of our own that leads where `shared` does, with the method set to suit it. Other programs
    /// may be using `shared`, so it cannot just be made non-blocking.
    vm::Descriptor borrow(int shared);
    /// Writes what `descriptor` takes now. Returns an errno or 0.
    int write_some(int descriptor);
    /// Writes everything, unless that fails or the descriptor takes nothing for `patience_ms`; -1 is for
    /// ever.
    void write_all(int descriptor, int patience_ms);

    ByteQueue queue;

private:
    Method method_;
};

}  // namespace purlin::stdlib
