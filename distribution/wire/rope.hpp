#pragma once

#include "distribution/wire/wire_reader.hpp"
#include "vm/external/external_format.hpp"

namespace purlin::distribution {

/// Bytes on their way out, among which large binaries stand by reference.
struct Rope {
    size_t size() const;
    bool empty() const { return bytes.empty() && splices.empty(); }
    /// Keeps a modest amount of memory for the next use.
    void clear();

    vm::ByteBuffer bytes;
    std::vector<vm::Splice> splices;
};

/// A place in a rope that no longer changes.
class RopeCursor {
public:
    /// The contiguous bytes from here on; empty at the end.
    Bytes run(const Rope& rope) const {
        if (at_splice(rope)) return rope.splices[splice_].bytes.subspan(within_splice_);
        const size_t end = splice_ < rope.splices.size() ? rope.splices[splice_].position : rope.bytes.size();
        return rope.bytes.bytes().subspan(position_, end - position_);
    }
    void advance(const Rope& rope, size_t count);
    /// Advances by `count` bytes, adding them to `target`.
    void transfer(const Rope& rope, size_t count, Rope& target);

private:
    bool at_splice(const Rope& rope) const {
        return splice_ < rope.splices.size() && rope.splices[splice_].position == position_;
    }

    size_t position_ = 0;
    size_t splice_ = 0;
    size_t within_splice_ = 0;
};

}  // namespace purlin::distribution
