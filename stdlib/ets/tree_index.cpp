#include "stdlib/ets/tree_index.hpp"

#include <algorithm>
#include <array>

namespace purlin::stdlib::ets {
namespace {

constexpr size_t min_entries = 11;
constexpr size_t max_entries = 2 * min_entries + 1;

struct Entry {
    Term key;
    Row* row;
};

template <typename T>
void insert_at(T* array, size_t count, size_t index, T value) {
    std::copy_backward(array + index, array + count, array + count + 1);
    array[index] = value;
}

template <typename T>
T erase_at(T* array, size_t count, size_t index) {
    const T value = array[index];
    std::copy(array + index + 1, array + count, array + index);
    return value;
}

}  // namespace

/// `children` follow a node that is no leaf. Insertion splits full nodes on its way down, and removal fills
/// sparse ones, so neither has to climb back.
struct TreeIndex::Node {
    static Node* make(bool leaf) {
        auto* node =
            static_cast<Node*>(::operator new(sizeof(Node) + (leaf ? 0 : (max_entries + 1) * sizeof(void*))));
        node->count = 0;
        node->is_leaf = leaf;
        return node;
    }

    /// The first entry that is not below `key`, and whether it is equal.
    std::pair<size_t, bool> search(Term key) const {
        size_t low = 0;
        for (size_t high = count; low < high;) {
            const size_t middle = (low + high) / 2;
            const int64_t order = compare_keys(entries[middle].key, key);
            if (order == 0) return {middle, true};
            low = order < 0 ? middle + 1 : low;
            high = order < 0 ? high : middle;
        }
        return {low, false};
    }

    void split_child(size_t index) {
        Node& left = *children()[index];
        Node* right = make(left.is_leaf);
        std::copy_n(left.entries + min_entries + 1, min_entries, right->entries);
        if (!left.is_leaf) std::copy_n(left.children() + min_entries + 1, min_entries + 1, right->children());
        left.count = right->count = min_entries;
        insert_at(children(), count + 1, index + 1, right);
        insert_at(entries, count++, index, left.entries[min_entries]);
    }

    /// Gives a child an entry to spare, from a sibling or by merging with one.
    void fill_child(size_t index) {
        if (index > 0 && children()[index - 1]->count > min_entries) return rotate_right(index - 1);
        if (index < count && children()[index + 1]->count > min_entries) return rotate_left(index);
        merge_children(std::min<size_t>(index, count - 1));
    }

    void rotate_right(size_t index) {
        Node& left = *children()[index];
        Node& right = *children()[index + 1];
        if (!left.is_leaf) insert_at(right.children(), right.count + 1, 0, left.children()[left.count]);
        insert_at(right.entries, right.count++, 0, std::exchange(entries[index], left.entries[--left.count]));
    }

    void rotate_left(size_t index) {
        Node& left = *children()[index];
        Node& right = *children()[index + 1];
        if (!left.is_leaf) left.children()[left.count + 1] = erase_at(right.children(), right.count + 1, 0);
        left.entries[left.count++] = std::exchange(entries[index], erase_at(right.entries, right.count--, 0));
    }

    void merge_children(size_t index) {
        Node& left = *children()[index];
        Node* right = erase_at(children(), count + 1, index + 1);
        left.entries[left.count++] = erase_at(entries, count--, index);
        std::copy_n(right->entries, right->count, left.entries + left.count);
        if (!left.is_leaf) std::copy_n(right->children(), right->count + 1, left.children() + left.count);
        left.count += right->count;
        ::operator delete(right);
    }

    /// This node has an entry to spare.
    Entry remove_last() {
        Node* node = this;
        for (; !node->is_leaf; node = node->children()[node->count])
            if (node->children()[node->count]->count == min_entries) node->fill_child(node->count);
        return node->entries[--node->count];
    }

    Row* remove(Term key) {
        for (Node* node = this;;) {
            const auto [index, found] = node->search(key);
            if (node->is_leaf) return found ? erase_at(node->entries, node->count--, index).row : nullptr;
            Node* child = node->children()[index];
            if (child->count == min_entries)
                node->fill_child(index);  // and search this node again
            else if (found)
                return std::exchange(node->entries[index], child->remove_last()).row;
            else
                node = child;
        }
    }

    // NOLINTNEXTLINE(misc-no-recursion): as deep as the tree
    bool walk(bool forward, const Skips* skips, RowVisitor visit) const {
        const auto entry = [&](size_t step) { return entries[forward ? step : count - 1 - step]; };
        size_t step = 0;
        for (size_t high = skips ? count : 0; step < high;) {
            const size_t middle = (step + high) / 2;
            if ((*skips)(entry(middle).key))
                step = middle + 1;
            else
                high = middle;
        }
        for (;; ++step, skips = nullptr) {
            if (!is_leaf && !children()[forward ? step : count - step]->walk(forward, skips, visit))
                return false;
            if (step == count) return true;
            if (!visit(entry(step).row)) return false;
        }
    }

    uint32_t count;
    bool is_leaf;
    Entry entries[max_entries];
    Node** children() const { return reinterpret_cast<Node**>(const_cast<Node*>(this) + 1); }
};

void TreeIndex::NodeDeleter::operator()(Node* node) const {  // NOLINT(misc-no-recursion): as deep as the tree
    if (!node->is_leaf) std::for_each_n(node->children(), node->count + 1, *this);
    ::operator delete(node);
}

Row* TreeIndex::find(Term key) const {
    for (const Node* node = root_.get(); node;) {
        const auto [index, found] = node->search(key);
        if (found) return node->entries[index].row;
        node = node->is_leaf ? nullptr : node->children()[index];
    }
    return nullptr;
}

Row* TreeIndex::put(Row* row) {
    const Entry entry{row->tuple()[key_index_], row};
    if (!root_) root_.reset(Node::make(true));
    if (root_->count == max_entries) {
        Node* top = Node::make(false);
        top->children()[0] = root_.release();
        root_.reset(top);
    }
    for (Node* node = root_.get();;) {
        const auto [index, found] = node->search(entry.key);
        if (found) return std::exchange(node->entries[index], entry).row;
        if (node->is_leaf) {
            insert_at(node->entries, node->count++, index, entry);
            return nullptr;
        }
        if (node->children()[index]->count == max_entries)
            node->split_child(index);  // and search this node again
        else
            node = node->children()[index];
    }
}

Row* TreeIndex::remove(Term key) {
    if (!root_) return nullptr;
    Row* const row = root_->remove(key);
    if (root_->count == 0 && !root_->is_leaf) {
        Node* const empty = root_.release();
        root_.reset(empty->children()[0]);
        ::operator delete(empty);
    }
    return row;
}

bool TreeIndex::walk(Direction direction, Skips skips, RowVisitor visit) const {
    return !root_ || root_->walk(direction == Direction::forward, &skips, visit);
}

}  // namespace purlin::stdlib::ets
