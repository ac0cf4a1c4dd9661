#pragma once

#include "stdlib/trace/session.hpp"
#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// The living session that a strong or weak handle names, if any.
SessionPtr find_session(vm::Runtime& runtime, vm::Term handle);

/// Makes two natives of a function that takes a session: for the legacy one, and for the one named by a
/// handle.
template <auto Function>
struct SessionNative;
template <typename... Rest, vm::Result (*Function)(vm::Process&, const SessionPtr&, Rest...)>
struct SessionNative<Function> {
    static vm::Result legacy(vm::Process& self, Rest... rest) {
        return Function(self, self.runtime().service<Sessions>().legacy(), rest...);
    }
    static vm::Result named(vm::Process& self, vm::Term handle, Rest... rest) {
        const SessionPtr session = find_session(self.runtime(), handle);
        return session ? Function(self, session, rest...) : vm::badarg().because(vm::intern("session"));
    }
};

void register_session_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
