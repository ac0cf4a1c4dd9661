#pragma once

#include "vm/match/match_spec.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/resource.hpp"

namespace purlin::stdlib::ets {

/// A match specification that Erlang code holds: from ets:match_spec_compile/1, or in a continuation.
class CompiledSpec final : public vm::Resource {
public:
    /// Null if `source` is not a match specification.
    static vm::Ref<CompiledSpec> compile(vm::Runtime& runtime, vm::Term source);

    vm::OwnedTerm source;
    vm::MatchSpec program;
};

}  // namespace purlin::stdlib::ets
