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
    struct Figures {
        size_t compiled = 0, from_cache = 0, declined = 0, recompiled = 0, queued = 0, code_bytes = 0;
        int64_t compile_time = 0;
    };
    Figures figures() const { return figures_; }

private:
    Figures figures_;
};

}  // namespace purlin::vm
