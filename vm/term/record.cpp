#include "vm/term/record.hpp"

#include <algorithm>
#include <vector>

namespace purlin::vm {

bool RecordLayout::has_distinct_fields() const {
    std::vector<Term> sorted(fields().begin(), fields().end());
    std::ranges::sort(sorted, {}, &Term::raw);
    return std::ranges::adjacent_find(sorted) == sorted.end();
}

}  // namespace purlin::vm
