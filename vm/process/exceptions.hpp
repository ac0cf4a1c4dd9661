#pragma once

#include "vm/code/code.hpp"
#include "vm/term/heap.hpp"

namespace purlin::vm {

/// An exception on its way to a handler.
struct Exception {
    Term kind;
    Term reason;
    Term arguments = atom::false_;    // a list to show in the first frame in place of its arity
    Term location = Term::nil();      // to add to the first frame's
    Term trace = atom::false_;        // a raw trace, if it is not to be taken from the stack
    Term first_frame = atom::false_;  // a finished frame to go before those of the stack

    /// The inverse of `record`.
    static Exception from(Result raised);
};

/// A native's result that raises `exception`.
Result record(Heap& heap, const Exception& exception);

// A raw trace holds only code addresses, so that an exception whose trace nobody reads is cheap.

Term capture_trace(const Process& self, Heap& heap, const Exception& exception);
/// A raw trace of nothing but the finished `frames`.
Term make_raw_trace(Heap& heap, Term kind, Term frames);
Term kind_of_raw_trace(Term raw);
/// The same trace for an exception of class `kind`; none if `raw` is no raw trace.
Term raw_trace_of_kind(Heap& heap, Term raw, Term kind);
/// The list of frames that Erlang code sees.
Term expand_trace(const Process& self, Heap& heap, Term raw);

/// {Module, Function, Arity, Location} for a function or an instruction.
Term describe_frame(Heap& heap, const Code& place, Term arguments = atom::false_,
                    Term more_location = Term::nil());
Mfa function_at(const Code& place);
/// The frame of a native that has failed, with the error_info that lets the shell explain why.
Term describe_native_failure(Heap& heap, const Mfa& mfa, Term arguments, Term cause);

}  // namespace purlin::vm
