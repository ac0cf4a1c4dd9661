#pragma once

#include "vm/code/result.hpp"
#include "vm/support/callback.hpp"

namespace purlin::vm {

class Runtime;

/// The duty to finish a native that returned `suspended()`. Use one of the three once, from any thread, even
/// before the native has returned. If the process has died meanwhile, nothing happens.
class Reply {
public:
    Reply(Runtime& runtime, Term pid) : runtime_(&runtime), pid_(pid) {}

    Term pid() const { return pid_; }
    /// The native returns a copy of `value`.
    void send(Term value) const { complete(value); }
    /// The native ends as `result` says, which is a value or an error; its term is copied.
    void complete(Result result) const;
    /// The process runs `finish` as the rest of the native. It may use the heap, and may suspend again.
    void resume(Callback<Result(Process&)> finish) const;

private:
    Runtime* runtime_;
    Term pid_;
};

}  // namespace purlin::vm
