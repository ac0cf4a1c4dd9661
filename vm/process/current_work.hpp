#pragma once

#include <utility>

namespace purlin::vm {

class Process;
struct Callee;

/// What this thread is doing, for the report of a fatal signal.
struct CurrentWork {
    const Process* process = nullptr;
    const Callee* foreign_function = nullptr;
};
inline thread_local constinit CurrentWork current_work;

/// Sets `current_work` for as long as it lives.
class Working {
public:
    explicit Working(CurrentWork work) : outer_(std::exchange(current_work, work)) {}
    ~Working() { current_work = outer_; }
    Working(const Working&) = delete;
    Working& operator=(const Working&) = delete;

private:
    CurrentWork outer_;
};

}  // namespace purlin::vm
