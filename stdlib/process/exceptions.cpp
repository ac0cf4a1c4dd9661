#include "vm/process/exceptions.hpp"

#include <algorithm>

#include "stdlib/process/process_natives.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Result error(Process& self, Term reason) { return self.raise(atom::error, reason); }
Result exit(Process& self, Term reason) { return self.raise(atom::exit, reason); }
Result throw_value(Process& self, Term value) { return self.raise(atom::throw_, value); }

Result error_with_options(Process& self, Term reason, Term arguments, Term options) {
    Exception exception{atom::error, reason, list_length(arguments) ? arguments : atom::false_};
    for (const Term option : List(options)) {
        if (is_tagged_tuple(option, "error_info"_atom, 2) && Tuple(option)[1].is_map())
            exception.location = self.heap().make_list({option});
    }
    return record(self.heap(), exception);
}

Result error_with_arguments(Process& self, Term reason, Term arguments) {
    return error_with_options(self, reason, arguments, Term::nil());
}

// Unlike error/1,2, these show in the trace themselves.
Result nif_error(Process& /*self*/, Term reason) { return raise(reason); }
Result nif_error_with_arguments(Process& /*self*/, Term reason, Term /*arguments*/) { return raise(reason); }

/// The frame with a location, or none if it is no frame.
Term complete_frame(Heap& heap, Term frame) {
    if (!frame.is_tuple() || Tuple(frame).size() < 2) return Term::none();
    const Tuple parts(frame);
    const size_t short_size = parts[0].is_fun() ? 2 : 3;
    if (short_size == 3 && (!parts[0].is_atom() || !parts[1].is_atom())) return Term::none();
    if (parts.size() == short_size + 1) return parts[short_size].is_list() ? frame : Term::none();
    if (parts.size() != short_size) return Term::none();
    return short_size == 2 ? heap.make_tuple(parts[0], parts[1], Term::nil())
                           : heap.make_tuple(parts[0], parts[1], parts[2], Term::nil());
}

Result raise_with_trace(Process& self, Term kind, Term reason, Term trace) {
    if ((kind != atom::error && kind != atom::exit && kind != atom::throw_) || !list_length(trace))
        return atom::badarg;
    ListBuilder frames(self.heap());
    size_t count = 0;
    for (const Term given : List(trace)) {
        const Term frame = complete_frame(self.heap(), given);
        if (frame.is_none()) return atom::badarg;
        if (++count <= std::max(1U, self.runtime().backtrace_depth.load())) frames.push_back(frame);
    }
    return record(
        self.heap(),
        {.kind = kind, .reason = reason, .trace = make_raw_trace(self.heap(), kind, frames.finish())});
}

}  // namespace

void register_exception_natives(NativeTable& table) {
    table.add<error>("erlang", "error");
    table.add<error_with_arguments>("erlang", "error");
    table.add<error_with_options>("erlang", "error");
    table.add<nif_error>("erlang", "nif_error");
    table.add<nif_error_with_arguments>("erlang", "nif_error");
    table.add<exit>("erlang", "exit");
    table.add<throw_value>("erlang", "throw");
    table.add<raise_with_trace>("erlang", "raise");
}

}  // namespace purlin::stdlib
