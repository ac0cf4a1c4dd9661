#pragma once

#include "vm/code/module.hpp"

namespace purlin::vm {

struct CodeTable;

/// Reduces a function's bytecode to the VM's instructions, and checks them. Throws BadBeam.
std::unique_ptr<Body> decode_strictly(CodeTable& code, Function& function);
/// As decode_strictly, but a damaged function gets a body that raises an error saying so.
std::unique_ptr<Body> decode_function(CodeTable& code, Function& function);

/// Decodes `function` unless that is done. Safe to call from any thread.
const Body& body_of(CodeTable& code, Function& function);
/// The same without a lock, for a function that has no body and that no other thread can reach.
void give_body(CodeTable& code, Function& function);

}  // namespace purlin::vm
