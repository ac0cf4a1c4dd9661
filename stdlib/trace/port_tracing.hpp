#pragma once

#include "stdlib/trace/session.hpp"

namespace purlin::stdlib {

/// Changes the flags of one open port, or of all if `which` is none. Gives how many took the change: a port
/// that has another tracer in the session does not.
size_t trace_ports(vm::Runtime& runtime, vm::Term which, const SessionPtr& session,
                   const TraceSettings& change, bool enable);
void trace_new_ports(vm::Runtime& runtime, Session& session, const TraceSettings& change, bool enable);
/// Nothing unless `id` is an open port.
std::optional<TraceSettings> settings_of_port(vm::Runtime& runtime, vm::Term id, const Session& session);

}  // namespace purlin::stdlib
