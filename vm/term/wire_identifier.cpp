#include "vm/term/wire_identifier.hpp"

#include <algorithm>
#include <vector>

#include "vm/support/spin_lock.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/resource.hpp"

namespace purlin::vm {
namespace {

constexpr unsigned ref_low_bits = 18;
constexpr unsigned number_bits = 56;
constexpr size_t ref_words = 3;

Term local_pid(const IdentifierWords& words) {
    const uint64_t number = uint64_t{words.id[1]} << pid_low_bits | words.id[0];
    return words.id[0] >> pid_low_bits == 0 && number < pid_number_limit ? Term::local_pid(number)
                                                                         : Term::none();
}

Term local_port(const IdentifierWords& words) {
    const uint64_t number = uint64_t{words.id[1]} << 32 | words.id[0];
    return number >> number_bits == 0 ? Term::local_port(number) : Term::none();
}

Term local_ref(Heap& heap, const IdentifierWords& words) {
    const auto& id = words.id;
    if (id[0] >> ref_low_bits != 0 || id[2] >> (number_bits - 32 - ref_low_bits) != 0 ||
        id[3] >= pid_number_limit || id[4] != 0)
        return Term::none();
    const uint64_t number = (uint64_t{id[2]} << 32 | id[1]) << ref_low_bits | id[0];
    if (words.count > ref_words) return make_alias_ref(heap, Term::plain_ref(number), Term::local_pid(id[3]));
    if (const Ref<Resource> resource = Resource::find(number)) return resource->to_term(heap);
    return Term::plain_ref(number);
}

/// None if no local one has these numbers.
Term local_identifier(Heap& heap, Kind kind, const IdentifierWords& words) {
    if (kind == Kind::external_pid) return local_pid(words);
    return kind == Kind::external_port ? local_port(words) : local_ref(heap, words);
}

/// Like the atoms that it lists, this is process-wide and only grows: by one entry for each incarnation of
/// another node whose identifiers have been printed.
struct NodeNumbers {
    SpinLock lock;
    std::vector<std::pair<Term, uint32_t>> nodes;
};

NodeNumbers& node_numbers() {
    static NodeNumbers numbers;
    return numbers;
}

}  // namespace

IdentifierWords identifier_words(Term identifier) {
    const auto low = [](uint64_t number, unsigned bits = 32) {
        return static_cast<uint32_t>(number & ((uint64_t{1} << bits) - 1));
    };
    if (identifier.is_external()) {
        auto& external = identifier.as<External>();
        return {external.id, external.id_count()};
    }
    if (identifier.is_local_pid())
        return {{low(identifier.payload(), pid_low_bits), low(identifier.payload() >> pid_low_bits)}, 2};
    if (identifier.is_local_port()) return {{low(identifier.payload()), low(identifier.payload() >> 32)}, 2};

    const uint64_t number = ref_number(identifier);
    IdentifierWords words{
        {low(number, ref_low_bits), low(number >> ref_low_bits), low(number >> (ref_low_bits + 32))},
        ref_words};
    if (identifier.is(Kind::alias_ref))
        words.id[words.count++] = low(identifier.as<AliasRef>().owner.payload());
    if (identifier.is(Kind::resource)) static_cast<Resource*>(identifier.as<Handle>().target)->publish();
    return words;
}

Term identifier_from_words(NodeName own, Heap& heap, Kind kind, Term node, uint32_t creation,
                           const IdentifierWords& words) {
    if (node == own.name && creation == own.creation) {
        const Term local = local_identifier(heap, kind, words);
        if (!local.is_none()) return local;
    }
    return make_external(heap, kind, node, creation, {words.id.data(), words.count});
}

uint32_t node_number(Term node, uint32_t creation) {
    auto& [lock, nodes] = node_numbers();
    const SpinGuard guard(lock);
    const auto index =
        static_cast<size_t>(std::ranges::find(nodes, std::pair(node, creation)) - nodes.begin());
    if (index == nodes.size()) nodes.emplace_back(node, creation);
    return static_cast<uint32_t>(index + 1);
}

std::pair<Term, uint32_t> numbered_node(uint32_t number) {
    auto& [lock, nodes] = node_numbers();
    const SpinGuard guard(lock);
    return number - 1 < nodes.size() ? nodes[number - 1] : std::pair(Term::none(), 0U);
}

}  // namespace purlin::vm
