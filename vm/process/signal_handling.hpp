#pragma once

#include "vm/process/process.hpp"
#include "vm/process/relations.hpp"

namespace purlin::vm {

/// Acts on the signals in the inbox of a process at rest. Those behind one that kills it stay there.
void handle_signals(Process& self);
/// Acts on a signal that was still in the inbox when the process ended.
void handle_last_signal(Process& self, SignalPtr signal);
/// Tells the target of a monitor, which `self` has dropped, to forget it.
void send_demonitor(Process& self, Term ref, const Monitor& monitor);

}  // namespace purlin::vm
