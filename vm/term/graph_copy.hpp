#pragma once

#include <memory>

#include "vm/term/shared.hpp"

namespace purlin::vm {

/// A copy of terms that keeps what they share shared, and only reads them. It is several times slower than
/// packing, which repeats shared parts.
class GraphCopy {
public:
    GraphCopy();
    ~GraphCopy();

    /// Takes in all that `term` reaches, literals too.
    void add(Term term);
    size_t words() const { return words_; }
    /// Fills `block`, which has `words()` words, and chains its handles to `handles`.
    void write(Term* block, Handle*& handles);
    /// After `write`, for a term that was added.
    Term copy_of(Term term) const;

private:
    struct Objects;
    void note(Term term);

    std::unique_ptr<Objects> objects_;
    size_t words_ = 0;
    Term* block_ = nullptr;
};

}  // namespace purlin::vm
