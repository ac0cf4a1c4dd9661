#include <algorithm>
#include <cmath>

#include "purlin/node.hpp"
#include "tools/embed/term_access.hpp"
#include "vm/process/native.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/print.hpp"
#include "vm/term/text.hpp"

namespace purlin {
namespace {

struct Box final : vm::Resource {
    Box(std::shared_ptr<void> held, const std::type_info& held_type)
        : object(std::move(held)), type(&held_type), is_function(held_type == typeid(HostFunction)) {}
    std::shared_ptr<void> object;
    const std::type_info* type;
    bool is_function;  // comparing types across libraries is too slow for each call
};

vm::Term borrow(const Term& term) { return TermAccess::borrow(term); }

template <typename Build>
Term build(Build make, Node* origin = nullptr) {
    vm::Heap heap;
    return TermAccess::copy(make(heap), origin);
}

Node* origin_of(std::span<const Term> parts) {
    const auto found = std::ranges::find_if(parts, &Term::origin);
    return found == parts.end() ? nullptr : found->origin();
}

}  // namespace

HostFunction* TermAccess::function_in(vm::Term term) {
    const Box* box = vm::resource_cast<Box>(term);
    return box && box->is_function ? static_cast<HostFunction*>(box->object.get()) : nullptr;
}

Term TermAccess::copy(vm::Term term, Node* origin) {
    if (!term.is_pointer()) return {term.raw(), nullptr, origin};
    auto owner = std::make_shared<const vm::OwnedTerm>(term);
    const vm::Word word = owner->get().raw();
    return {word, std::move(owner), origin};
}

vm::Term TermAccess::borrow_list(vm::Heap& heap, std::span<const Term> elements) {
    vm::ListBuilder list(heap);
    for (const Term& element : elements) list.push_back(borrow(element));
    return list.finish();
}

Term::Term() : word_(vm::atom::undefined.raw()) {}

Term Term::integer(int64_t value) {
    if (vm::Term::fits_small(value)) return {vm::Term::small(value).raw(), nullptr};
    return build([&](vm::Heap& heap) { return heap.make_integer(value); });
}

Term Term::unsigned_integer(uint64_t value) {
    return build([&](vm::Heap& heap) { return heap.make_integer(value); });
}

Term Term::real(double value) {
    if (!std::isfinite(value)) throw TermError("Erlang has no float for " + std::to_string(value));
    return build([&](vm::Heap& heap) { return heap.make_float(value); });
}

Term Term::atom(std::string_view name) {
    const vm::Term atom = vm::is_valid_utf8(name) ? vm::intern(name, vm::atom_limit()) : vm::Term::none();
    if (atom.is_none())
        throw TermError("cannot make an atom: its name is too long or not UTF-8, or the table is full");
    return {atom.raw(), nullptr};
}

Term Term::binary(std::string_view bytes) {
    return build([&](vm::Heap& heap) { return heap.make_binary(bytes); });
}

Term Term::characters(std::string_view text) {
    return build([&](vm::Heap& heap) { return vm::make_unicode_string(heap, text); });
}

Term Term::list(std::span<const Term> elements) {
    return build([&](vm::Heap& heap) { return TermAccess::borrow_list(heap, elements); },
                 origin_of(elements));
}

Term Term::tuple(std::span<const Term> elements) {
    if (elements.size() > vm::Tuple::max_size) throw TermError("a tuple cannot have that many elements");
    return build(
        [&](vm::Heap& heap) {
            const vm::Tuple tuple = heap.allocate_tuple(elements.size());
            std::ranges::transform(elements, tuple.begin(), borrow);
            return tuple;
        },
        origin_of(elements));
}

Term Term::map(std::span<const std::pair<Term, Term>> entries) {
    std::vector<vm::MapEntry> borrowed;
    borrowed.reserve(entries.size());
    Node* origin = nullptr;
    for (const auto& [key, value] : entries) {
        borrowed.push_back({borrow(key), borrow(value)});
        if (!origin) origin = key.origin() ? key.origin() : value.origin();
    }
    return build([&](vm::Heap& heap) { return vm::Map::from_entries(heap, borrowed); }, origin);
}

Term Term::box(std::shared_ptr<void> object, const std::type_info& type) {
    return build(
        [&](vm::Heap& heap) { return vm::make_resource<Box>(std::move(object), type)->to_term(heap); });
}

void* Term::unbox(const std::type_info& type) const {
    const Box* box = vm::resource_cast<Box>(borrow(*this));
    return box && *box->type == type ? box->object.get() : nullptr;
}

Term::Type Term::type() const {
    const vm::Term term = borrow(*this);
    if (term.is_integer()) return Type::integer;
    if (term.is_atom()) return Type::atom;
    if (term.is_pid()) return Type::pid;
    if (term.is_tuple()) return Type::tuple;
    if (term.is_list()) return Type::list;
    if (term.is_bitstring()) return term.is_binary() ? Type::binary : Type::bitstring;
    if (term.is_float()) return Type::real;
    if (term.is_map()) return Type::map;
    if (term.is_port()) return Type::port;
    if (term.is_record()) return native_record;
    return term.is_ref() ? Type::reference : Type::fun;
}

bool Term::is_atom(std::string_view name) const { return type() == Type::atom && atom_name() == name; }

bool Term::is_record(std::string_view tag, size_t fields) const {
    return type() == Type::tuple && vm::Tuple(borrow(*this)).size() == fields + 1 && (*this)[0].is_atom(tag);
}

int64_t Term::to_integer() const {
    if (const auto value = vm::to_int64(borrow(*this))) return *value;
    reject("a 64-bit integer");
}

uint64_t Term::to_unsigned_integer() const {
    if (const auto value = vm::to_uint64(borrow(*this))) return *value;
    reject("an unsigned 64-bit integer");
}

double Term::to_real() const {
    if (const auto value = vm::to_double(borrow(*this))) return *value;
    reject("a number");
}

std::string_view Term::atom_name() const {
    if (!borrow(*this).is_atom()) reject("an atom");
    return vm::atom_text(borrow(*this));
}

std::string Term::text() const {
    if (vm::Heap heap; borrow(*this).is_binary()) return std::string(vm::Binary(heap, borrow(*this)).text());
    if (auto characters = vm::string_to_utf8(borrow(*this))) return std::move(*characters);
    reject("a binary or a string");
}

std::vector<Term> Term::elements() const {
    const vm::Term term = borrow(*this);
    std::vector<Term> parts;
    if (term.is_tuple())
        for (const vm::Term element : vm::Tuple(term)) parts.push_back(TermAccess::part(*this, element));
    else if (vm::list_length(term))
        for (const vm::Term element : vm::List(term)) parts.push_back(TermAccess::part(*this, element));
    else
        reject("a tuple or a proper list");
    return parts;
}

Term Term::operator[](size_t index) const {
    const vm::Term term = borrow(*this);
    if (!term.is_tuple() || index >= vm::Tuple(term).size())
        reject("a tuple with an element " + std::to_string(index));
    return TermAccess::part(*this, vm::Tuple(term)[index]);
}

std::vector<std::pair<Term, Term>> Term::entries() const {
    if (!borrow(*this).is_map()) reject("a map");
    std::vector<std::pair<Term, Term>> all;
    vm::Map(borrow(*this)).for_each([&](vm::Term key, vm::Term value) {
        all.emplace_back(TermAccess::part(*this, key), TermAccess::part(*this, value));
    });
    return all;
}

std::optional<Term> Term::find(const Term& key) const {
    if (!borrow(*this).is_map()) reject("a map");
    const vm::Term value = vm::Map(borrow(*this)).find(borrow(key));
    if (value.is_none()) return std::nullopt;
    return TermAccess::part(*this, value);
}

std::string Term::to_string() const { return vm::to_string(borrow(*this)); }

bool Term::operator==(const Term& other) const { return vm::exactly_equal(borrow(*this), borrow(other)); }

void Term::reject(std::string_view wanted) const {
    constexpr size_t shown_bytes = 200;
    throw TermError(vm::to_string(borrow(*this), shown_bytes) + " is not " + std::string(wanted));
}

}  // namespace purlin
