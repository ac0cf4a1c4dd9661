#include "vm/match/match_spec.hpp"

#include <algorithm>

#include "vm/process/exceptions.hpp"
#include "vm/process/native.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/compare.hpp"

namespace purlin::vm {

Term TraceActions::current_stacktrace(Process& self, std::span<const Term> arguments) {
    Heap& heap = self.heap();
    int64_t depth = arguments.empty() ? INT64_MAX : arguments[0].small_value();
    ListBuilder frames(heap);
    for (const Term frame :
         List(expand_trace(self, heap, capture_trace(self, heap, {atom::error, atom::undefined}))))
        if (depth-- > 0) frames.push_back(frame);
    return frames.finish();
}

Term MatchSpec::run(Process& self, Term subject, TraceActions* actions) const {
    SmallVector<Term> slots;
    slots.push_back(Term::cons_at(&subject));  // the parent of every head
    while (slots.size() < slot_count_) slots.push_back(Term::nil());
    Clause previous{};
    for (const Clause& clause : clauses_) {
        if (matches({tests_.data() + previous.tests_end, tests_.data() + clause.tests_end}, slots.data())) {
            const Term result = evaluate(self, previous.body_end, clause, slots.data(), actions);
            if (!result.is_none()) return result;
        }
        previous = clause;
    }
    return Term::none();
}

bool MatchSpec::matches(std::span<const Test> tests, Term* slots) {
    for (const Test& test : tests) {
        const Term parent = slots[test.parent];
        const Term term = test.key.is_none() ? parent.address()[test.offset] : Map(parent).find(test.key);
        bool passes = true;
        switch (test.op) {
            case Test::Op::bind: passes = !term.is_none(); break;
            case Test::Op::same_as_slot:
                passes = exactly_equal(term, slots[test.operand.small_value()]);
                break;
            case Test::Op::constant:  // a head tells the zeros apart on every release
                passes = term.is_flonum() ? term == test.operand : exactly_equal(term, test.operand);
                break;
            case Test::Op::tuple: passes = term.is_tuple(Tuple(test.operand).size()); break;
            case Test::Op::cons: passes = term.is_cons(); break;
            case Test::Op::map: passes = term.is_map(); break;
        }
        if (!passes) return false;
        slots[test.slot] = term;
    }
    return true;
}

/// None if the operation fails.
Term MatchSpec::apply(Process& self, const Step& step, std::span<Term> operands, TraceActions* actions) {
    switch (step.op) {
        case Step::Op::tuple: return self.heap().make_tuple(std::span<const Term>(operands));
        case Step::Op::cons: return self.heap().make_cons(operands[0], operands[1]);
        case Step::Op::map:
            return Map::from_entries(self.heap(),
                                     {reinterpret_cast<MapEntry*>(operands.data()), operands.size() / 2});
        case Step::Op::native: {
            const Result result = step.function(self, operands.data());
            return result.is_ok() ? result.value : Term::none();
        }
        case Step::Op::length: {  // not the native, which may yield while a table is locked
            const auto length = list_length(operands[0]);
            return length ? Term::small(*length) : Term::none();
        }
        case Step::Op::action: return actions ? actions->perform(step.operand, operands) : Term::none();
        default: break;
    }
    if (!std::ranges::all_of(operands, &Term::is_boolean)) return Term::none();
    const auto trues = static_cast<size_t>(std::ranges::count(operands, atom::true_));
    if (step.op == Step::Op::all) return Term::boolean(trues == operands.size());
    return Term::boolean(step.op == Step::Op::any ? trues != 0 : trues % 2 == 1);
}

Term MatchSpec::evaluate(Process& self, size_t begin, const Clause& clause, Term* slots,
                         TraceActions* actions) const {
    SmallVector<Term> stack;
    for (size_t next = begin; next != clause.body_end;) {
        const bool in_guard = next < clause.guard_end;
        const Step& step = steps_[next++];
        Term value = Term::none();
        switch (step.op) {
            case Step::Op::constant: value = step.operand; break;
            case Step::Op::slot: value = slots[step.count]; break;
            case Step::Op::subject: value = slots[0].head(); break;
            case Step::Op::order: {
                const Term right = stack.pop_back();
                const Term left = stack.pop_back();
                const int64_t order = left.is_small() && right.is_small()
                                          ? left.small_value() - right.small_value()
                                          : compare(left, right);
                value = Term::boolean((step.operand.small_value() & (order < 0    ? less
                                                                     : order == 0 ? equal
                                                                                  : greater)) != 0);
                break;
            }
            case Step::Op::discard: stack.pop_back(); continue;
            case Step::Op::require_true:
                if (stack.pop_back() != atom::true_) return Term::none();
                continue;
            case Step::Op::and_also:
            case Step::Op::or_else:
                value = stack.pop_back();
                if (value == Term::boolean(step.op == Step::Op::and_also)) continue;
                if (!value.is_boolean()) value = Term::none();
                next = labels_[step.count];
                break;
            default:
                value = apply(self, step, {stack.end() - step.count, step.count}, actions);
                stack.truncate(stack.size() - step.count);
        }
        if (value.is_none() && in_guard) return value;
        stack.push_back(value.is_none() ? atom::EXIT : value);
    }
    return stack.empty() ? atom::true_ : stack.back();
}

}  // namespace purlin::vm
