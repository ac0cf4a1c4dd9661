#include "vm/term/packing.hpp"

#include <cstdlib>
#include <new>
#include <unordered_map>
#include <vector>

#include "vm/support/byte_count.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {
namespace {

/// Tells the terms that a copy must follow.
class Follows {
public:
    explicit Follows(Literals literals) : literals_(literals) {}
    bool operator()(Term term) const {
        if (!term.is_pointer()) return false;
        if (term.raw() - begin_ >= bytes_) return true;
        if (literals_ == Literals::share) return false;
        return literals_ == Literals::copy || is_condemned(term, static_cast<uint64_t>(literals_));
    }

private:
    Word begin_ = literal_space_begin;
    Word bytes_ = literal_space_bytes;
    Literals literals_;
};

constexpr size_t max_packed_words = size_t{1} << 30;

/// As packed_size, but it measures a shared part once. A copy repeats such parts, so a small term can stand
/// for more than any memory holds.
size_t packed_size_with_sharing(Term root, Follows follows) {
    std::unordered_map<Word, size_t> sizes;
    std::vector<Term> pending{root};
    while (!pending.empty()) {
        const Term term = pending.back();
        const size_t depth = pending.size();
        size_t words = words_of(term);
        for (const Term field : fields_of(term)) {
            if (!follows(field)) continue;
            if (const auto known = sizes.find(field.raw()); known != sizes.end())
                words += known->second;
            else
                pending.push_back(field);
        }
        if (words > max_packed_words) throw std::bad_alloc();
        if (pending.size() != depth) continue;
        sizes[term.raw()] = words;
        while (!pending.empty() && sizes.contains(pending.back().raw())) pending.pop_back();
    }
    return sizes[root.raw()];
}

/// Copies the outermost object of `term`, leaving its fields pointing at the originals.
Term copy_shallow(Term term, Term*& top) {
    Term* copy = top;
    if (term.is_cons()) {
        copy[0] = term.head();
        copy[1] = term.tail();
        top += 2;
        return Term::cons_at(copy);
    }
    const size_t words = 1 + header_words(term.header());
    copy_words(copy, term.object(), words);
    top += words;
    return Term::boxed_at(copy);
}

}  // namespace

Literals literals_for_message() {
    const uint64_t verdict = LiteralArea::latest_verdict();
    return verdict == 0 ? Literals::share : Literals{verdict};
}

size_t packed_size(Term term, Literals literals) {
    constexpr size_t large_words = size_t{1} << 24;
    const Follows follows(literals);
    if (!follows(term)) return 0;
    SmallVector<Term, 64> pending;
    const Term root = term;
    size_t words = 0;
    for (;;) {
        if (term.is_cons()) {
            words += 2;
            const Term head = term.head();
            term = term.tail();
            if (follows(head)) {
                if (follows(term)) pending.push_back(term);
                term = head;
            }
            if (follows(term)) continue;
        } else {
            const Word header = term.header();
            const size_t size = header_words(header);
            words += 1 + size;
            for (size_t i = raw_words(header) + 1; i <= size; ++i) {
                if (follows(term.object()[i])) pending.push_back(term.object()[i]);
            }
        }
        if (words > large_words) [[unlikely]] {
            if (words > max_packed_words) throw std::bad_alloc();
            // Only by sharing can a term be larger than all heaps together.
            if (words * sizeof(Term) > HeapBytes::total()) return packed_size_with_sharing(root, follows);
        }
        if (pending.empty()) return words;
        term = pending.pop_back();
    }
}

Term pack(Term term, Term*& top, Handle*& handles, Literals literals) {
    const Follows follows(literals);
    if (!follows(term)) return term;
    Term* scan = top;
    Term* end = top;
    const Term root = copy_shallow(term, end);
    for (; scan != end; ++scan) {
        const Term word = *scan;
        if (follows(word)) {
            *scan = copy_shallow(word, end);
        } else if (word.is_header() && header_kind(word.raw()) >= Kind::slice) {
            if (is_handle(word.raw())) share_handle(*reinterpret_cast<Handle*>(scan), handles);
            scan += raw_words(word.raw());
        }
    }
    top = end;
    return root;
}

void release_handles(Handle* handles) {
    for (; handles; handles = handles->next) handles->target->release();
}

Unpacker::Unpacker(Heap& heap, std::span<const Term> block)
    : begin_(reinterpret_cast<Word>(block.data())), bytes_(block.size_bytes()) {
    Term* const copy = heap.allocate(block.size());
    shift_ = reinterpret_cast<Word>(copy) - begin_;
    const Unpacker relocate = *this;  // a local copy stays in registers
    for (size_t i = 0; i < block.size(); ++i) {
        const Term word = block[i];
        copy[i] = relocate(word);
        if (!word.is_header() || header_kind(word.raw()) < Kind::slice) [[likely]]
            continue;
        const size_t raw = raw_words(word.raw());
        copy_words(copy + i + 1, block.data() + i + 1, raw);
        if (is_handle(word.raw())) {
            auto& handle = reinterpret_cast<Handle&>(copy[i]);
            handle.target->retain();
            heap.track(handle);
        }
        i += raw;
    }
}

void OwnedTerm::own() {
    const Term original = std::exchange(term_, Term::none());
    const size_t words = packed_size(original, Literals::copy);
    void* memory = std::malloc(sizeof(Prefix) + words * sizeof(Term));
    if (!memory) throw std::bad_alloc();
    auto* header = new (memory) Prefix{words, nullptr};
    auto* top = reinterpret_cast<Term*>(header + 1);
    term_ = pack(original, top, header->handles, Literals::copy);
}

void OwnedTerm::free_block() {
    release_handles(prefix().handles);
    std::free(&prefix());
}

}  // namespace purlin::vm
