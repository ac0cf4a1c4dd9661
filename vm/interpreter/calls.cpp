#include "vm/interpreter/calls.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/loader/module_files.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {
namespace {

Term argument_list(Process& self, uint32_t arity) { return self.heap().make_list({self.x, arity}); }

Result raise_in_frame(Process& self, Term reason, Term frame) {
    return record(self.heap(), {.kind = atom::error, .reason = reason, .first_frame = frame});
}

/// The function of the error handler, if that is loaded.
const Callee* error_handler(Process& self, Term name) {
    const Term chosen = self.extras_if_any() ? self.extras_if_any()->error_handler : Term::none();
    const Export* handler =
        self.runtime().code().exports.find({chosen.is_none() ? "error_handler"_atom : chosen, name, 3});
    return handler && handler->is_defined() ? handler->target() : nullptr;
}

Result call_handler(Process& self, const Callee& handler, std::initializer_list<Term> arguments) {
    std::ranges::copy(arguments, self.x);
    return tail_call_to(handler);
}

/// Takes a fun and a list of arguments, and makes that call once the purge of the fun's code has ended.
Result call_after_purge(Process& self, const Term* /*arguments*/) {
    self.runtime().code().modules.after_purge([reply = self.defer()] {
        reply.resume([](Process& caller) {
            return caller.tail_call(atom::erlang, "apply"_atom, {caller.stack.top[0], caller.stack.top[1]});
        });
    });
    return suspended();
}

const Native& after_purge() {
    static const InternalNative native(
        entry_points, {"erts_code_purger"_atom, "pending_purge_lambda"_atom, 2}, call_after_purge);
    return native;
}

}  // namespace

Result call_fun(Process& self, Term fun, uint32_t arity) {
    const auto bad_fun = [&] { return self.raise(atom::error, self.heap().make_tuple("badfun"_atom, fun)); };
    if (!fun.is_fun()) return bad_fun();
    const FunEntry& entry = self.runtime().code().known_entry(Fun(fun).entry());
    if (entry.arity != arity)
        return self.raise(
            atom::error,
            self.heap().make_tuple("badarity"_atom, self.heap().make_tuple(fun, argument_list(self, arity))));
    if (entry.is_stranger && entry.is_external) return call_by_name(self, entry.module, entry.name, arity);
    const std::optional<const Callee*> target = self.runtime().code().modules.target_of(entry);
    if (!target) return call_handler(self, after_purge(), {fun, argument_list(self, arity)});
    if (*target) {
        std::ranges::copy(Fun(fun).captured(), self.x + arity);
        return tail_call_to(**target);
    }
    const Callee* handler = error_handler(self, "undefined_lambda"_atom);
    if (!handler || self.runtime().code().modules.versions(entry.module).current) return bad_fun();
    return call_handler(self, *handler, {entry.module, fun, argument_list(self, arity)});
}

Result call_by_name(Process& self, Term module, Term name, uint32_t arity) {
    if (!module.is_atom() || !name.is_atom()) {
        const Term arguments = self.heap().make_list({module, name, argument_list(self, arity)});
        return raise_in_frame(
            self, atom::badarg,
            describe_native_failure(self.heap(), {atom::erlang, "apply"_atom, 3}, arguments, Term::none()));
    }
    const Export* found = self.runtime().code().exports.find({module, name, arity});
    return found ? tail_call_to(*found->target()) : call_missing(self, {module, name, arity});
}

Result call_missing(Process& self, const Mfa& mfa) {
    if (load_own_module(self.runtime(), mfa.module)) {
        if (const Export* found = self.runtime().code().exports.find(mfa); found && found->is_defined())
            return tail_call_to(*found->target());
    }
    const Term arguments = argument_list(self, mfa.arity);
    if (const Callee* handler = error_handler(self, "undefined_function"_atom))
        return call_handler(self, *handler, {mfa.module, mfa.name, arguments});
    return raise_in_frame(self, "undef"_atom,
                          self.heap().make_tuple(mfa.module, mfa.name, arguments, Term::nil()));
}

}  // namespace purlin::vm
