#pragma once

#include "vm/code/module.hpp"

namespace purlin::vm {

class Runtime;

/// Decides when a function moves between the interpreter and compiled code.
class Tiering {
public:
    explicit Tiering(Runtime& /*runtime*/) {}
    void on_first_call(Function& function);
    void on_hot(Function& /*function*/) {}
    void on_failed_guard(Function& /*function*/, const Instruction& /*at*/) {}
    void stop() {}
};

}  // namespace purlin::vm
