#pragma once

#include "distribution/wire/control.hpp"
#include "vm/process/native.hpp"

namespace purlin::distribution {

class Connection;

/// Starts the process that a peer asks for, and answers it.
void serve_spawn_request(Connection& connection, const Control& request);

/// Tells `parent` how its request `ref` ended: `outcome` is the child or an atom, and `relations` holds the
/// `spawned_with` bits.
void finish_remote_spawn(vm::Runtime& runtime, vm::Term parent, vm::Term ref, int64_t relations,
                         vm::Term outcome, vm::Term token = vm::Term::none());

void register_remote_spawn_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
