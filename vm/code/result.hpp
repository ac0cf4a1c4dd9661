#pragma once

#include "vm/term/atom.hpp"

namespace purlin::vm {

class Process;

/// How a native ended.
enum class Status : uint32_t {
    ok,
    error,      // the value is the reason, and the native is the first frame of the stack trace
    raised,     // Process::raise has recorded the exception
    tail_call,  // Process::tail_call has set up a call
    suspended,  // the result comes later: see Process::defer, run_blocking and run_yielding
    pause,      // as ok, but signals are handled and a wanted collection is done before going on
};

/// A native's answer. It fits two registers.
struct [[nodiscard]] Result {
    template <typename Value>
        requires requires(Value value) { static_cast<Term>(value); }
    constexpr Result(Value term) : value(term) {}
    constexpr Result(Status how, Term term) : value(term), status(how) {}

    bool is_ok() const { return status == Status::ok; }
    /// Adds the atom that OTP's error formatters find under `cause` in the frame's error_info.
    Result because(Term cause) const {
        Result result = *this;
        result.cause_index = static_cast<uint32_t>(cause.payload()) + 1;
        return result;
    }
    Term cause() const { return cause_index == 0 ? Term::none() : Term::atom_at(cause_index - 1); }

    Term value;
    Status status = Status::ok;
    uint32_t cause_index = 0;
};

/// An exception of class `error`.
constexpr Result raise(Term reason) { return {Status::error, reason}; }
constexpr Result badarg() { return raise(atom::badarg); }
/// The result of a native that has called Process::defer.
constexpr Result suspended() { return {Status::suspended, Term::none()}; }

using NativeFunction = Result (*)(Process& self, const Term* arguments);

}  // namespace purlin::vm
