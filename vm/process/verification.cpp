#include "vm/process/verification.hpp"

#include "vm/code/instruction.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {
namespace {

bool is_live(const Code& place) {
    return place.type <= Code::Type::boundary && place.handler() != nullptr &&
           place.handler() != poisoned_code;
}

}  // namespace

void verify_process(Process& process) {
    PURLIN_ASSERT(is_live(*process.resume_at));
    const std::span<Term> stack = process.stack.words();
    PURLIN_ASSERT(process.saved_registers < stack.size() && is_return_address(stack.back()));
    process.memory.verify([&](RootVisitor visit) {
        process.visit_roots([&](std::span<Term> roots) {
            for (Term& word : roots) {
                if (is_return_address(word))
                    PURLIN_ASSERT(roots.data() == stack.data() && is_live(*return_target(word)));
                else if (word.has_byte(tag::catcher))
                    PURLIN_ASSERT(roots.data() == stack.data() && is_live(*Catcher::from_word(word).handler));
                else
                    visit({&word, 1});
            }
        });
    });
    process.mailbox.verify();
}

}  // namespace purlin::vm
