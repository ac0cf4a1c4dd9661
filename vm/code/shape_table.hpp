#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "vm/term/literal.hpp"

namespace purlin::vm {

/// The keys of the maps, and the layouts of the records, that code builds. Those of one shape share one
/// literal tuple, whichever module makes them. Only code adds to it, and loading the same again adds nothing,
/// so it is never emptied. Safe to use from any thread.
class ShapeTable {
public:
    /// `words` are immediates.
    Term intern(std::span<const Term> words);

private:
    struct Shape {
        Term tuple;
        std::unique_ptr<LiteralArea> area;
    };

    std::mutex mutex_;
    std::map<std::vector<Word>, Shape> shapes_;
};

}  // namespace purlin::vm
