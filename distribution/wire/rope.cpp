#include "distribution/wire/rope.hpp"

namespace purlin::distribution {

size_t Rope::size() const {
    size_t total = bytes.size();
    for (const vm::Splice& splice : splices) total += splice.bytes.size();
    return total;
}

void Rope::clear() {
    constexpr size_t most_kept = size_t{512} << 10;
    if (bytes.size() > most_kept) bytes = {};
    bytes.set_size(0);
    splices.clear();
}

void RopeCursor::advance(const Rope& rope, size_t count) {
    while (count != 0) {
        const size_t step = std::min(count, run(rope).size());
        count -= step;
        if (!at_splice(rope)) {
            position_ += step;
        } else if ((within_splice_ += step) == rope.splices[splice_].bytes.size()) {
            ++splice_;
            within_splice_ = 0;
        }
    }
}

void RopeCursor::transfer(const Rope& rope, size_t count, Rope& target) {
    while (count != 0) {
        const Bytes whole = run(rope);
        const Bytes piece = whole.first(std::min(count, whole.size()));
        if (at_splice(rope))
            target.splices.push_back({target.bytes.size(), rope.splices[splice_].owner, piece});
        else
            target.bytes.append(piece);
        advance(rope, piece.size());
        count -= piece.size();
    }
}

}  // namespace purlin::distribution
