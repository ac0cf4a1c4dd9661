#pragma once

#include "vm/term/map.hpp"

namespace purlin::vm::trie {

// A large map is {header, size, root} over a 16-way trie of key hashes, high bits first. A child is a node
// or a leaf, [Key | Value]. A leaf sits as high as it can, so equal maps have the same shape.

struct HashMap {
    Word header;
    Term size;
    Term root;
};

inline constexpr unsigned bits_per_level = 4;
/// At this depth hashes are used up, and a node lists its leaves in key order.
inline constexpr unsigned collision_depth = 14;

Term find(Term node, uint64_t hash, Term key);
/// The new root. Sets `added` if the key is new.
Term put(Heap& heap, Term node, uint64_t hash, MapEntry entry, bool& added, unsigned depth = 0);
/// The new root; the key must be there, and must not be the only one.
Term remove(Heap& heap, Term node, uint64_t hash, Term key, unsigned depth = 0);

/// The new root, in which values of `right` win. Adds the number of keys that both have to `common`.
Term merge(Heap& heap, Term left, Term right, size_t& common, unsigned depth = 0);

struct Built {
    Term root;
    size_t size;
};
/// Of equal keys the last wins.
Built build(Heap& heap, std::span<const MapEntry> entries);

/// Where a leaf is: which child to take at each level, and which leaf of a collision node.
struct Position {
    uint64_t path = 0;
    size_t among_collisions = 0;
};
enum class Direction : uint8_t { forward, backward };
/// Where a walk in the order of for_each, or against it, starts.
Position start_of_walk(Term root, Direction direction);
/// The position next to `from`, which must not be the walk's last.
Position step(Term root, Position from, Direction direction);
MapEntry entry_at(Term root, Position position);

void for_each(Term node, Map::Visitor visit);
uint64_t visit_batch(Term root, uint64_t cursor, Map::Visitor visit);

}  // namespace purlin::vm::trie
