#pragma once

#include "stdlib/trace/session.hpp"

namespace purlin::stdlib {

/// Runs a session's pattern as a process, and does what it asks for.
class Actions final : public vm::TraceActions {
public:
    Actions(vm::Process& self, const SessionPtr& session) : self_(self), session_(session) {}

    /// What to add to the trace message: `true` for nothing, or `false` to send none.
    vm::Term run(const TracePattern& pattern, vm::Term subject);
    vm::Term perform(vm::Term name, std::span<const vm::Term> arguments) override;

    bool has_matched = false;
    bool traces_return = false;
    bool traces_exception = false;

private:
    vm::Term caller(bool with_line) const;
    vm::Term switch_flags(vm::Term pid, vm::Term off, vm::Term on) const;

    vm::Process& self_;
    const SessionPtr& session_;
    vm::Term message_ = vm::atom::true_;
};

}  // namespace purlin::stdlib
