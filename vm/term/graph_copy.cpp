#include "vm/term/graph_copy.hpp"

#include <boost/unordered/unordered_flat_map.hpp>
#include <vector>

#include "vm/term/layout.hpp"

namespace purlin::vm {

struct GraphCopy::Objects {
    std::vector<Term> in_order;
    boost::unordered_flat_map<Word, size_t> offsets;
};

GraphCopy::GraphCopy() : objects_(std::make_unique<Objects>()) {}
GraphCopy::~GraphCopy() = default;

void GraphCopy::note(Term term) {
    if (!term.is_pointer() || !objects_->offsets.emplace(term.raw(), words_).second) return;
    objects_->in_order.push_back(term);
    words_ += words_of(term);
}

void GraphCopy::add(Term term) {
    size_t next = objects_->in_order.size();
    for (note(term); next != objects_->in_order.size(); ++next) {
        for (const Term field : fields_of(objects_->in_order[next])) note(field);
    }
}

Term GraphCopy::copy_of(Term term) const {
    if (!term.is_pointer()) return term;
    Term* const copy = block_ + objects_->offsets.at(term.raw());
    return term.is_cons() ? Term::cons_at(copy) : Term::boxed_at(copy);
}

void GraphCopy::write(Term* block, Handle*& handles) {
    block_ = block;
    for (const Term original : objects_->in_order) {
        const size_t words = words_of(original);
        copy_words(block, original.address(), words);
        for (Term& field : std::span(block, words).last(fields_of(original).size())) field = copy_of(field);
        if (original.is_boxed() && is_handle(original.header()))
            share_handle(*reinterpret_cast<Handle*>(block), handles);
        block += words;
    }
}

}  // namespace purlin::vm
