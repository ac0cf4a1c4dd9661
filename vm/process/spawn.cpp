#include "vm/process/spawn.hpp"

#include "vm/code/code_table.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/relations.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/list.hpp"

namespace purlin::vm {
namespace {

/// Most processes have the usual settings, and need no extras.
void apply_heap_options(Process& child, const SpawnOptions& options) {
    const Runtime& node = child.runtime();
    const uint32_t min_words = options.min_heap_words.value_or(node.min_heap_words);
    child.memory.min_words = min_words == HeapSettings::default_min_words ? 0 : min_words;
    child.memory.fullsweep_after = options.fullsweep_after.value_or(node.fullsweep_after);
    if (const uint32_t words = options.min_binary_heap_words.value_or(node.min_binary_heap_words);
        words != HeapSettings::default_min_binary_words)
        child.extras().min_binary_heap_words = words;
    if (options.off_heap_messages.value_or(node.options().heap.off_heap_messages))
        child.extras().off_heap_messages = true;
    if (const MaxHeapSize limit = options.max_heap_size.value_or(node.max_heap_size); limit != MaxHeapSize())
        child.extras().max_heap_size = limit;
}

void apply_options(Process& child, const SpawnOptions& options) {
    child.group_leader = OwnedTerm(options.group_leader.is_none() ? child.pid() : options.group_leader);
    if (options.is_system) {
        const SpinGuard guard(child.inbox.lock);
        child.inbox.is_system = true;
    }
    child.priority = options.priority;
    apply_heap_options(child, options);
    if (options.async_dist) child.extras().async_dist = options.async_dist;
    if (options.link) child.relations().add_link(options.parent);
    if (!options.monitor_ref.is_none())
        child.relations().add_watcher(options.parent, options.monitor_ref, Term::none());
}

void set_first_call(Process& child, Term parent, Term module, Term function, Term arguments) {
    size_t arity = list_length(arguments).value_or(0);
    if (arity > max_arity) {  // apply/3 raises the error that is due
        arguments = child.heap().make_list({module, function, arguments});
        module = atom::erlang;
        function = "apply"_atom;
        arity = 3;
    }
    const Export& callee =
        child.runtime().code().exports.intern({module, function, static_cast<uint32_t>(arity)});
    child.set_origin({OwnedTerm(parent), &callee});
    child.resume_at = &callee;  // which looks its target up when the child runs
    child.stack.reserve(arity + 1);
    child.stack.push(make_return_address(&child.runtime().code().entry_points.end_of_process));
    child.saved_registers = static_cast<uint16_t>(arity);
    Term* slot = child.stack.top -= arity;
    for (const Term argument : List(arguments)) *slot++ = argument;
}

}  // namespace

Term spawn(Runtime& runtime, Term module, Term function, Term arguments, const SpawnOptions& options,
           FunctionRef<void(Process&)> before_start) {
    Process* child = runtime.processes().create();
    if (!child) return Term::none();
    const Term pid = child->pid();
    try {
        apply_options(*child, options);
        const Literals literals = literals_for_message();
        const size_t words = packed_size(arguments, literals);
        child->memory.reserve(words);
        Term* top = child->memory.allocate(words);
        Handle* handles = nullptr;
        const Term copy = pack(arguments, top, handles, literals);
        while (handles) child->memory.track(*std::exchange(handles, handles->next));
        set_first_call(*child, options.parent, module, function, copy);
    } catch (const std::bad_alloc&) {
        child->doom(atom::system_limit);
    }
    before_start(*child);
    runtime.dispatcher->enqueue(*child);
    return pid;
}

}  // namespace purlin::vm
