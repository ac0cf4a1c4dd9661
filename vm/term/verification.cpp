#include "vm/term/verification.hpp"

#include <algorithm>

#include "vm/term/layout.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {
namespace {

bool is_object_header(Term word) { return word.is_header() && header_kind(word.raw()) <= Kind::buffer; }

bool lies_in(Regions regions, const Term* first, size_t words) {
    return std::ranges::any_of(regions, [&](std::span<const Term> region) {
        return first >= region.data() && first + words <= region.data() + region.size();
    });
}

}  // namespace

void verify_term(Term term, Regions allowed, Literals literals) {
    PURLIN_ASSERT(!term.is_header() && (term.raw() & tag::mask) != tag::continuation);
    if (!term.is_pointer()) return;
    const Term* const first = term.address();
    const bool is_shared = literals == Literals::share && is_literal(term);
    PURLIN_ASSERT(is_shared || lies_in(allowed, first, term.is_cons() ? 2 : 1));
    PURLIN_ASSERT(*first != poison);
    PURLIN_ASSERT(term.is_cons() ? !first->is_header() : is_object_header(*first));
    PURLIN_ASSERT(is_shared || term.is_cons() || lies_in(allowed, first, 1 + header_words(first->raw())));
}

void verify_objects(std::span<const Term> objects, Regions allowed, Literals literals) {
    for (size_t i = 0; i < objects.size(); ++i) {
        const Term word = objects[i];
        if (!word.is_header()) {
            verify_term(word, allowed, literals);
            continue;
        }
        PURLIN_ASSERT(is_object_header(word) && i + header_words(word.raw()) < objects.size());
        PURLIN_ASSERT(!is_handle(word.raw()) ||
                      reinterpret_cast<const Handle&>(objects[i]).target->reference_count() > 0);
        i += raw_words(word.raw());
    }
}

}  // namespace purlin::vm
