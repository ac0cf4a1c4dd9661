#pragma once

#include <optional>

#include "vm/term/atom.hpp"
#include "vm/term/heap.hpp"

namespace purlin::stdlib {

namespace trace_flag {
// NOLINTNEXTLINE(performance-enum-size): they are combined as uint32_t
enum : uint32_t {
    send = 1U << 0,
    receive = 1U << 1,
    procs = 1U << 2,
    call = 1U << 3,
    arity = 1U << 4,
    silent = 1U << 5,
    timestamp = 1U << 6,
    monotonic_timestamp = 1U << 7,
    set_on_spawn = 1U << 8,
    set_on_first_spawn = 1U << 9,
    set_on_link = 1U << 10,
    set_on_first_link = 1U << 11,
    return_to = 1U << 12,
    running = 1U << 13,
    running_procs = 1U << 14,
    exiting = 1U << 15,
    garbage_collection = 1U << 16,
    scheduler_id = 1U << 17,
    strict_monotonic_timestamp = 1U << 18,
    ports = 1U << 19,
};
}  // namespace trace_flag

/// The flags of erlang:trace/3, and who gets the messages.
struct TraceSettings {
    /// Nothing if `list` is not a list of flags.
    static std::optional<TraceSettings> parse(vm::Term list, bool is_enabling);
    /// Switches the flags of `change` on or off.
    void apply(const TraceSettings& change, bool enable);
    bool has_any(uint32_t wanted) const { return (flags & wanted) != 0; }
    vm::Term flag_names(vm::Heap& heap) const;

    uint32_t flags = 0;
    vm::Term tracer = vm::Term::none();
};

}  // namespace purlin::stdlib
