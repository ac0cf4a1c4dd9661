#include "vm/code/shape_table.hpp"

namespace purlin::vm {

Term ShapeTable::intern(std::span<const Term> words) {
    std::vector<Word> tuple{make_header(Kind::tuple, words.size())};
    for (const Term word : words) {
        PURLIN_ASSERT(!word.is_pointer());
        tuple.push_back(word.raw());
    }
    const std::scoped_lock lock(mutex_);
    Shape& shape = shapes_[tuple];
    if (!shape.area) {
        shape.tuple = Term::boxed_at(tuple.data());
        shape.area = std::make_unique<LiteralArea>(std::span(&shape.tuple, 1));
    }
    return shape.tuple;
}

}  // namespace purlin::vm
