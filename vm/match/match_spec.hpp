#pragma once

#include <expected>
#include <span>
#include <string>
#include <vector>

#include "vm/code/result.hpp"

namespace purlin::vm {

class Runtime;

/// What a tracing match specification can ask of the tracer: `message`, `return_trace`, `caller`...
class TraceActions {
public:
    /// The value of the call, or none if it fails. Its name and arity are among those that OTP documents.
    virtual Term perform(Term name, std::span<const Term> arguments) = 0;

protected:
    ~TraceActions() = default;
    /// The action of that name, whose one optional argument is a depth.
    static Term current_stacktrace(Process& self, std::span<const Term> arguments);
};

/// A compiled match specification. Any number of threads may run it at once.
class MatchSpec {
public:
    enum class Dialect : uint8_t { table, trace };

    /// Borrows `source`, which must stay where it is: keep it in an OwnedTerm to go past a safe point.
    /// The error is a sentence for the user.
    static std::expected<MatchSpec, std::string> compile(Runtime& runtime, Term source, Dialect dialect);

    /// The result of the first clause that `subject` matches, or none. It is built on the heap of `self`, but
    /// may point into `subject` and the source. In the trace dialect, `subject` is the list of arguments.
    Term run(Process& self, Term subject, TraceActions* actions = nullptr) const;

    /// Whether `term` is '_' or '$N'.
    static bool is_variable(Term term);

private:
    friend class MatchCompiler;

    /// One test of a pattern. Its subject is a word of the object in slot `parent`, or that map's value at
    /// `key`.
    struct Test {
        enum class Op : uint8_t { bind, same_as_slot, constant, tuple, cons, map };
        Op op;
        uint32_t parent;
        uint32_t offset;
        uint32_t slot;
        Term key;
        Term operand;
    };

    /// One step of the stack machine that computes guards and bodies.
    struct Step {
        enum class Op : uint8_t {
            constant,
            slot,
            subject,
            tuple,
            cons,
            map,
            native,
            order,
            length,
            all,
            any,
            parity,
            and_also,
            or_else,
            action,
            require_true,
            discard
        };
        Op op;
        uint32_t count = 0;  // of operands; or a slot, or a label
        Term operand = Term::none();
        NativeFunction function = nullptr;
    };

    /// What the operand of an `order` step adds up: the outcomes for which it is true.
    enum Outcome : uint8_t { less = 1, equal = 2, greater = 4 };

    /// Each clause's tests and steps start where those of the one before end.
    struct Clause {
        uint32_t tests_end;
        uint32_t guard_end;
        uint32_t body_end;
    };

    static bool matches(std::span<const Test> tests, Term* slots);
    static Term apply(Process& self, const Step& step, std::span<Term> operands, TraceActions* actions);
    Term evaluate(Process& self, size_t begin, const Clause& clause, Term* slots,
                  TraceActions* actions) const;

    std::vector<Test> tests_;
    std::vector<Step> steps_;
    std::vector<Clause> clauses_;
    std::vector<uint32_t> labels_;
    uint32_t slot_count_ = 0;
};

}  // namespace purlin::vm
