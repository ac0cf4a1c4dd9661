#include "vm/term/fun.hpp"

#include "vm/term/resource.hpp"

namespace purlin::vm {
namespace {

struct Stranger final : Resource {
    explicit Stranger(const FunEntry& model)
        : Resource(sizeof(Stranger)),
          entry{.arity = model.arity,
                .captured_count = model.captured_count,
                .module = model.module,
                .name = model.name,
                .is_external = model.is_external,
                .is_stranger = true,
                .index = model.index,
                .old_uniq = model.old_uniq,
                .module_md5 = model.module_md5} {}

    FunEntry entry;
};

}  // namespace

Fun Fun::allocate_stranger(Heap& heap, const FunEntry& entry) {
    const Ref<Stranger> stranger = make_resource<Stranger>(entry);
    const Term handle = stranger->to_term(heap);
    const Term term = heap.allocate_object(Kind::fun, 2 + entry.captured_count);
    term.object()[1] = Term::from_raw(reinterpret_cast<Word>(&stranger->entry));
    term.object()[2 + entry.captured_count] = handle;
    return Fun(term);
}

}  // namespace purlin::vm
