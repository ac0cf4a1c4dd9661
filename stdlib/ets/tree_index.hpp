#pragma once

#include "stdlib/ets/row.hpp"
#include "vm/term/compare.hpp"

namespace purlin::stdlib::ets {

/// As `compare`, and quicker for small integers.
inline int64_t compare_keys(Term left, Term right) {
    return left.is_small() && right.is_small() ? left.small_value() - right.small_value()
                                               : compare(left, right);
}

/// A B-tree of rows in term order. Nodes hold the keys, so a search among small ones touches no row.
class TreeIndex {
public:
    explicit TreeIndex(uint32_t key_index) : key_index_(key_index) {}

    Row* find(Term key) const;
    /// Returns the row that `row` displaces, if any.
    Row* put(Row* row);
    Row* remove(Term key);

    /// True of the keys that a walk is to pass over, which all come before the others in its direction.
    using Skips = FunctionRef<bool(Term key)>;
    /// False if `visit` stopped the walk.
    bool walk(Direction direction, Skips skips, RowVisitor visit) const;

    struct Node;

private:
    struct NodeDeleter {
        void operator()(Node* node) const;
    };

    std::unique_ptr<Node, NodeDeleter> root_;
    uint32_t key_index_;
};

}  // namespace purlin::stdlib::ets
