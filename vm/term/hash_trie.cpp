#include "vm/term/hash_trie.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/short_runs.hpp"

#if defined(__x86_64__)  // each level of a search waits for a population count
#pragma clang attribute push([[gnu::target("popcnt")]], apply_to = function)
#endif

namespace purlin::vm::trie {
namespace {

constexpr unsigned width = 1U << bits_per_level;

/// {header, bitmap of the occupied slots, children...}
class Node {
public:
    explicit Node(Term term) : term_(term) {}
    operator Term() const { return term_; }

    static Node allocate(Heap& heap, uint32_t bitmap, size_t count) {
        const Term term = heap.allocate_object(Kind::map_node, count + 1);
        term.object()[1] = Term::small(bitmap);
        return Node(term);
    }

    uint32_t bitmap() const { return static_cast<uint32_t>(term_.object()[1].small_value()); }
    std::span<Term> children() const { return {term_.object() + 2, header_words(term_.header()) - 1}; }
    bool has(unsigned slot) const { return (bitmap() >> slot & 1) != 0; }
    size_t index_of(unsigned slot) const {
        return static_cast<size_t>(std::popcount(bitmap() & ((1U << slot) - 1)));
    }

    /// A copy in which `removed` children at `index` give way to `inserted`, which may be none.
    Node splice(Heap& heap, uint32_t new_bitmap, size_t index, size_t removed, Term inserted) const {
        const std::span<Term> old = children();
        const size_t added = inserted.is_none() ? 0 : 1;
        const Node copy = allocate(heap, new_bitmap, old.size() - removed + added);
        Term* out = copy.children().data();
        if (old.size() > width) [[unlikely]] {  // a collision node
            copy_words(out, old.data(), index);
            copy_words(out + index + added, old.data() + index + removed, old.size() - index - removed);
        } else if (added > removed) {
            short_runs.insert(out, old.data(), old.size() + 1, index, inserted);
        } else if (added < removed) {
            short_runs.omit(out, old.data(), old.size() - 1, index);
        } else {
            short_runs.copy(out, old.data(), old.size());
        }
        if (added != 0) out[index] = inserted;
        return copy;
    }

private:
    Term term_;
};

unsigned slot_of(uint64_t hash, unsigned depth) {
    return hash >> (64 - bits_per_level * (depth + 1)) & (width - 1);
}

/// In a collision node, the index of the first leaf that is not before `key`.
size_t collision_index(Node node, Term key) {
    const std::span<Term> leaves = node.children();
    return static_cast<size_t>(
        std::ranges::find_if(leaves, [&](Term leaf) { return compare_exactly(leaf.head(), key) >= 0; }) -
        leaves.begin());
}

Term wrap_leaf(Heap& heap, Term leaf, unsigned depth) {
    const Node node =
        Node::allocate(heap, depth == collision_depth ? 0 : 1U << slot_of(hash_term(leaf.head()), depth), 1);
    node.children()[0] = leaf;
    return node;
}

struct Hashed {
    uint64_t hash;
    const MapEntry* entry;
};

/// Builds the subtree of `items`, which keep their order so that later duplicates win.
Term build_node(Heap& heap, std::span<Hashed> items, std::span<Hashed> spare, unsigned depth, size_t& size) {
    if (items.size() == 1 && depth > 0) {
        ++size;
        return heap.make_cons(items[0].entry->key, items[0].entry->value);
    }
    if (depth == collision_depth) {
        Term node = Node::allocate(heap, 0, 0);
        for (const Hashed& item : items) {
            bool added = false;
            node = put(heap, node, item.hash, *item.entry, added, depth);
        }
        size += Node(node).children().size();
        return Node(node).children().size() == 1 ? Node(node).children()[0] : node;
    }
    if (items.size() == 2 && depth > 0 && slot_of(items[0].hash, depth) != slot_of(items[1].hash, depth)) {
        // Most nodes are such, and need no sorting.
        const unsigned one = slot_of(items[0].hash, depth);
        const unsigned other = slot_of(items[1].hash, depth);
        const Node node = Node::allocate(heap, 1U << one | 1U << other, 2);
        node.children()[one < other ? 0 : 1] = heap.make_cons(items[0].entry->key, items[0].entry->value);
        node.children()[one < other ? 1 : 0] = heap.make_cons(items[1].entry->key, items[1].entry->value);
        size += 2;
        return node;
    }
    uint32_t bitmap = 0;
    std::array<size_t, width + 1> starts{};
    for (const Hashed& item : items) {
        ++starts[slot_of(item.hash, depth) + 1];
        bitmap |= 1U << slot_of(item.hash, depth);
    }
    for (unsigned slot = 0; slot < width; ++slot) starts[slot + 1] += starts[slot];
    std::array<size_t, width + 1> next = starts;
    for (const Hashed& item : items) spare[next[slot_of(item.hash, depth)]++] = item;

    std::array<Term, width> children;
    size_t count = 0;
    for (uint32_t rest = bitmap; rest != 0; rest &= rest - 1) {
        const auto slot = static_cast<unsigned>(std::countr_zero(rest));
        const size_t length = starts[slot + 1] - starts[slot];
        children[count++] = build_node(heap, spare.subspan(starts[slot], length),
                                       items.subspan(starts[slot], length), depth + 1, size);
    }
    if (count == 1 && children[0].is_cons() && depth > 0) return children[0];
    const Node node = Node::allocate(heap, bitmap, count);
    short_runs.copy(node.children().data(), children.data(), count);
    return node;
}

/// Visits leaves from the slot path `from` on. Returns the path at which `budget` ran out, or 0.
uint64_t visit_from(Node node, unsigned depth, uint64_t path, uint64_t from, int& budget,
                    Map::Visitor visit) {
    const unsigned first = slot_of(from, depth);
    size_t index = node.index_of(first);
    for (uint32_t rest = node.bitmap() >> first << first; rest != 0; rest &= rest - 1) {
        const auto slot = static_cast<unsigned>(std::countr_zero(rest));
        const uint64_t here = path | uint64_t{slot} << (64 - bits_per_level * (depth + 1));
        if (budget <= 0) return here;
        const Term child = node.children()[index++];
        if (child.is_cons() || depth + 1 == collision_depth) {
            for_each(child, visit);
            --budget;
        } else if (const uint64_t stop =
                       visit_from(Node(child), depth + 1, here, slot == first ? from : 0, budget, visit)) {
            return stop;
        }
    }
    return 0;
}

size_t index_at(Position position, unsigned depth) {
    return depth == collision_depth ? position.among_collisions
                                    : position.path >> (bits_per_level * depth) & (width - 1);
}

/// `position` as far as `depth`, and then child `index`.
Position turned(Position position, unsigned depth, size_t index) {
    if (depth == collision_depth) return {position.path, index};
    const unsigned shift = bits_per_level * depth;
    return {(position.path & ((uint64_t{1} << shift) - 1)) | index << shift, 0};
}

/// The first leaf in `direction` under `node`, to which `position` leads in `depth` steps.
Position descend(Term node, unsigned depth, Position position, Direction direction) {
    for (; !node.is_cons(); ++depth) {
        const std::span<Term> children = Node(node).children();
        const size_t index = direction == Direction::forward ? 0 : children.size() - 1;
        position = turned(position, depth, index);
        node = children[index];
    }
    return position;
}

}  // namespace

Position start_of_walk(Term root, Direction direction) { return descend(root, 0, {}, direction); }

Position step(Term root, Position from, Direction direction) {
    // The walk turns at the deepest node that has a further child.
    Term sibling = root;
    unsigned sibling_depth = 0;
    Position to;
    Term node = root;
    for (unsigned depth = 0; !node.is_cons(); ++depth) {
        const std::span<Term> children = Node(node).children();
        const size_t index = index_at(from, depth);
        const size_t next = direction == Direction::forward ? index + 1 : index - 1;
        if (next < children.size()) {
            sibling = children[next];
            sibling_depth = depth + 1;
            to = turned(from, depth, next);
        }
        node = children[index];
    }
    return descend(sibling, sibling_depth, to, direction);
}

MapEntry entry_at(Term root, Position position) {
    Term node = root;
    for (unsigned depth = 0; !node.is_cons(); ++depth)
        node = Node(node).children()[index_at(position, depth)];
    return {node.head(), node.tail()};
}

Term find(Term node, uint64_t hash, Term key) {
    for (unsigned depth = 0; !node.is_cons(); ++depth, hash <<= bits_per_level) {
        const Node inner(node);
        if (depth == collision_depth) [[unlikely]] {
            node = inner.children()[std::min(collision_index(inner, key), inner.children().size() - 1)];
            break;
        }
        const unsigned slot = slot_of(hash, 0);
        if (!inner.has(slot)) return Term::none();
        node = inner.children()[inner.index_of(slot)];
    }
    return exactly_equal(node.head(), key) ? node.tail() : Term::none();
}

Term put(Heap& heap, Term node, uint64_t hash, MapEntry entry, bool& added, unsigned depth) {
    if (node.is_cons()) {
        if (exactly_equal(node.head(), entry.key))
            return node.tail() == entry.value ? node : heap.make_cons(node.head(), entry.value);
        node = wrap_leaf(heap, node, depth);
    }
    const Node inner(node);
    if (depth == collision_depth) [[unlikely]] {
        const size_t index = collision_index(inner, entry.key);
        added = index == inner.children().size() || !exactly_equal(inner.children()[index].head(), entry.key);
        return inner.splice(heap, 0, index, added ? 0 : 1, heap.make_cons(entry.key, entry.value));
    }
    const unsigned slot = slot_of(hash, depth);
    const size_t index = inner.index_of(slot);
    if (!inner.has(slot)) {
        added = true;
        return inner.splice(heap, inner.bitmap() | 1U << slot, index, 0,
                            heap.make_cons(entry.key, entry.value));
    }
    const Term child = put(heap, inner.children()[index], hash, entry, added, depth + 1);
    return child == inner.children()[index] ? node : inner.splice(heap, inner.bitmap(), index, 1, child);
}

Term remove(Heap& heap, Term node, uint64_t hash, Term key, unsigned depth) {
    if (node.is_cons()) return Term::none();
    const Node inner(node);
    const bool collides = depth == collision_depth;
    const unsigned slot = collides ? 0 : slot_of(hash, depth);
    const size_t index = collides ? collision_index(inner, key) : inner.index_of(slot);
    const Term child = remove(heap, inner.children()[index], hash, key, depth + 1);
    const Node result =
        inner.splice(heap, inner.bitmap() & ~(child.is_none() ? 1U << slot : 0), index, 1, child);
    const bool is_lone_leaf = depth > 0 && result.children().size() == 1 && result.children()[0].is_cons();
    return is_lone_leaf ? result.children()[0] : result;
}

Term merge(Heap& heap, Term left, Term right, size_t& common, unsigned depth) {
    if (left == right) {
        for_each(left, [&](Term /*key*/, Term /*value*/) { ++common; });
        return left;
    }
    if (left.is_cons() && right.is_cons() && exactly_equal(left.head(), right.head())) {
        ++common;
        return right;
    }
    if (right.is_cons() || depth == collision_depth) {
        for_each(right, [&](Term key, Term value) {
            bool added = false;
            left = put(heap, left, hash_term(key), {key, value}, added, depth);
            common += added ? 0 : 1;
        });
        return left;
    }
    const Node one(left.is_cons() ? wrap_leaf(heap, left, depth) : left);
    const Node other(right);
    const uint32_t bitmap = one.bitmap() | other.bitmap();
    const Node merged = Node::allocate(heap, bitmap, static_cast<size_t>(std::popcount(bitmap)));
    const Term* from_one = one.children().data();
    const Term* from_other = other.children().data();
    Term* out = merged.children().data();
    for (uint32_t rest = bitmap; rest != 0; rest &= rest - 1) {
        const auto slot = static_cast<unsigned>(std::countr_zero(rest));
        if (one.has(slot) && other.has(slot))
            *out++ = merge(heap, *from_one++, *from_other++, common, depth + 1);
        else
            *out++ = one.has(slot) ? *from_one++ : *from_other++;
    }
    return merged;
}

Built build(Heap& heap, std::span<const MapEntry> entries) {
    std::vector<Hashed> buffer(2 * entries.size());
    for (size_t i = 0; i < entries.size(); ++i) buffer[i] = {hash_term(entries[i].key), &entries[i]};
    size_t size = 0;
    const Term root = build_node(heap, std::span(buffer).first(entries.size()),
                                 std::span(buffer).last(entries.size()), 0, size);
    return {root, size};
}

void for_each(Term node, Map::Visitor visit) {
    if (node.is_cons()) {
        visit(node.head(), node.tail());
        return;
    }
    for (const Term child : Node(node).children()) {
        if (child.is_cons())
            visit(child.head(), child.tail());
        else
            for_each(child, visit);
    }
}

uint64_t visit_batch(Term root, uint64_t cursor, Map::Visitor visit) {
    constexpr unsigned unused_bits = 64 - bits_per_level * collision_depth;
    int budget = 64;
    return visit_from(Node(root), 0, 0, cursor << unused_bits, budget, visit) >> unused_bits;
}

}  // namespace purlin::vm::trie

#if defined(__x86_64__)
#pragma clang attribute pop
#endif
