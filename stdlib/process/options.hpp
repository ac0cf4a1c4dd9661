#pragma once

#include "vm/process/relations.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/spawn.hpp"

namespace purlin::stdlib {

// The options of spawning and monitoring. Each parser gives nothing, or false, for a bad one.

std::optional<vm::Priority> parse_priority(vm::Term name);
vm::Term priority_name(vm::Priority priority);
/// What `setting` leaves out is as the node has it. A limit below `min_words` is refused.
std::optional<vm::MaxHeapSize> parse_max_heap_size(const vm::Runtime& node, vm::Term setting,
                                                   uint32_t min_words);
vm::Term describe(vm::Heap& heap, const vm::Runtime& node, vm::MaxHeapSize limit);
/// A process's `min_heap_size`.
uint32_t min_heap_words(const vm::Process& process);

/// Whether `option` asks for priority messages, on a release that has them.
bool is_priority_option(const vm::Process& self, vm::Term option);
/// Whether a list of options, of which that is the only kind, has it.
std::optional<bool> parse_priority_options(const vm::Process& self, vm::Term list);
/// Whether a spawn's `link` or {link, Options} asks for priority.
std::optional<bool> parse_link_option(const vm::Process& self, vm::Term option);

struct MonitorOptions {
    vm::AliasMode alias = vm::AliasMode::inactive;
    vm::Term tag = vm::Term::none();
    bool is_priority = false;
};
std::optional<MonitorOptions> parse_monitor_options(const vm::Process& self, vm::Term list);
/// A new reference of the form that a monitor with these options needs.
vm::Term make_monitor_ref(vm::Process& self, const MonitorOptions& options);
/// Enters the monitor, and its alias, in the books of `self`.
void hold_monitor(vm::Process& self, vm::Term ref, vm::Monitor monitor, const MonitorOptions& options);

/// Applies an option that concerns only the child, such as {priority, high}.
bool parse_spawn_option(const vm::Runtime& node, vm::Term option, vm::SpawnOptions& options);

}  // namespace purlin::stdlib
