#pragma once

#include <condition_variable>
#include <mutex>

#include "purlin/node.hpp"
#include "vm/process/native.hpp"

// Calls between C++ and Erlang, in both directions. purlin_host.erl is the other half. An outcome is
// {ok, Value} or {Class, Reason, Stack}.

namespace purlin {

struct NodeAccess {
    static vm::Runtime& runtime(const Node& node);
    static vm::Term group_leader(const Node& node);
};

}  // namespace purlin

namespace purlin::embed {

/// The value of an outcome; throws ErlangError for an exception.
Term value_of(const Term& outcome);

/// A call from a thread of the host, which a process of its own is running.
class PendingCall {
public:
    static std::shared_ptr<PendingCall> start(vm::Runtime& runtime, vm::Term group_leader, vm::Term call);

    /// Nothing if the call has not ended within `patience`.
    std::optional<Term> outcome(std::chrono::milliseconds patience);
    /// The first outcome counts.
    void finish(Term outcome);

private:
    std::mutex mutex_;
    std::condition_variable finished_;
    std::optional<Term> outcome_;
};

/// If a process of `runtime` has called the running C++ code, makes that process run `call`, which is
/// {Module, Function, Arguments}, and gives the outcome. The thread is free meanwhile.
std::optional<Term> call_in_caller(vm::Runtime& runtime, vm::Term call);

/// For destructors, whose node may have halted.
void ignoring_errors(vm::FunctionRef<void()> call) noexcept;

/// Whether this thread has called std::exit from code that a node was running. That node cannot be waited
/// for.
bool is_exiting();

/// Tells the functions that `runtime` calls which node their arguments come from.
void set_node(vm::Runtime& runtime, Node& node);

void register_host_natives(vm::NativeTable& table);

}  // namespace purlin::embed
