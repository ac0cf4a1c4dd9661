#include "stdlib/nif/nif.hpp"
#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/code/instruction.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/print.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// Describes a process at rest. Its answers are built on `heap`, and may point into the process.
class Inspector {
public:
    Inspector(Process& target, Heap& heap, bool is_caller)
        : target_(target), heap_(heap), is_caller_(is_caller) {}

    static bool knows(Release release, Term item) {
        return find(release, item) || (is_key_item(item) && release.has(Feature::dictionary_key_info));
    }

    /// `request` is a valid item, a list of them, or none for those of process_info/1.
    Term answer(Term request) {
        const auto pair = [&](Term item) {
            return heap_.make_tuple(
                item, is_key_item(item) ? stored(Tuple(item)[1]) : find(release(), item)(*this));
        };
        if (request.is_atom() || is_key_item(request))
            return request == "registered_name"_atom && name().is_nil() ? Term::nil() : pair(request);
        ListBuilder pairs(heap_);
        if (request.is_none()) {
            if (!name().is_nil()) pairs.push_back(pair("registered_name"_atom));
            for (const char* item :
                 {"current_function", "initial_call", "status", "message_queue_len", "links", "dictionary",
                  "trap_exit", "error_handler", "priority", "group_leader", "total_heap_size", "heap_size",
                  "stack_size", "reductions", "garbage_collection", "suspending"}) {
                pairs.push_back(pair(intern(item)));
            }
        }
        for (const Term item : List(request)) pairs.push_back(pair(item));
        return pairs.finish();
    }

private:
    using Item = Term (*)(Inspector&);
    static Item find(Release release, Term name);
    static bool is_key_item(Term item) { return is_tagged_tuple(item, "dictionary"_atom, 2); }

    Release release() const { return target_.runtime().options().release; }
    Term stored(Term key) const {
        const Term value = extras().is_sensitive ? Term::none() : target_.dictionary.get(key);
        return value.is_none() ? atom::undefined : value;
    }
    const ProcessExtras& extras() const {
        static const ProcessExtras defaults;
        return target_.extras_if_any() ? *target_.extras_if_any() : defaults;
    }
    Term pair(Term key, size_t count) const { return heap_.make_tuple(key, Term::small(count)); }
    Term triple(const Mfa& mfa) const {
        return heap_.make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
    }

    Term name() const {
        const Term name = target_.runtime().registry().name_of(target_.pid());
        return name.is_none() ? Term::nil() : name;
    }

    /// As hibernate/3 does, but not hibernate/0.
    bool has_dropped_stack() const {
        return target_.state.activity() == Activity::hibernating && target_.saved_registers != 0;
    }
    /// For a process that asks about itself, this leaves out the frame of process_info.
    Term stack_trace() const {
        if (has_dropped_stack()) return Term::nil();
        Exception exception{atom::error, atom::undefined};
        if (!is_caller_ && target_.resume_at->type != Code::Type::boundary)
            exception.first_frame = describe_frame(heap_, *target_.resume_at);
        return expand_trace(target_, heap_, capture_trace(target_, heap_, exception));
    }
    Term location(bool with_line) const {
        Term frames = stack_trace();
        if (has_dropped_stack())
            frames = heap_.make_list(
                {heap_.make_tuple(atom::erlang, "hibernate"_atom, Term::small(3), Term::nil())});
        if (frames.is_nil()) return atom::undefined;
        return with_line ? frames.head()
                         : heap_.make_tuple(std::span<const Term>(Tuple(frames.head()).elements().first(3)));
    }
    Term backtrace() const {
        std::string text;
        for (const Term frame : List(extras().is_sensitive ? Term::nil() : stack_trace()))
            text += to_string(frame) + "\n";
        return heap_.make_binary(text);
    }

    Term status() const {
        if (is_caller_ || target_.state.is_in_native()) return "running"_atom;
        if (extras().suspensions != 0) return "suspended"_atom;
        const bool waits = target_.state.waits_for_mail()
                               ? !target_.mailbox.has_unseen() && !target_.state.has_timed_out()
                               : target_.state.activity() == Activity::awaiting;
        return waits ? "waiting"_atom : "runnable"_atom;
    }

    size_t heap_words() const {
        return (target_.memory.off_scheduler ? 0 : target_.memory.young_capacity()) +
               target_.stack.capacity();
    }
    size_t message_words() const {
        size_t words = 0;
        target_.mailbox.for_each([&](const Signal& message) { words += message.words; });
        return words;
    }
    size_t total_words() const { return heap_words() + target_.memory.old_capacity() + message_words(); }
    size_t bytes() const {
        return sizeof(Process) + sizeof(Term) * (total_words() + target_.dictionary.roots().size()) +
               sizeof(Signal) * target_.mailbox.size();
    }

    Term messages() const {
        ListBuilder list(heap_);
        if (!extras().is_sensitive)
            target_.mailbox.for_each([&](const Signal& message) { list.push_back(message.value); });
        return list.finish();
    }
    Term links() const {
        ListBuilder list(heap_);
        if (target_.relations_if_any())
            target_.relations().for_each_link([&](Term other) { list.push_back(other); });
        return list.finish();
    }
    Term monitors() const {
        ListBuilder list(heap_);
        if (!target_.relations_if_any()) return list.finish();
        target_.relations().for_each_monitor([&](Term /*ref*/, const Monitor& monitor) {
            list.push_back(heap_.make_tuple(
                monitor.type, (monitor.item.get().is_none() ? monitor.target : monitor.item).get()));
        });
        return list.finish();
    }
    Term watchers() const {
        ListBuilder list(heap_);
        if (target_.relations_if_any())
            target_.relations().for_each_watcher(
                [&](const Watcher& watcher) { list.push_back(watcher.pid.get()); });
        for_each_monitoring_resource(target_,
                                     [&](Resource& resource) { list.push_back(resource.to_term(heap_)); });
        return list.finish();
    }
    Term suspended() const {
        Map counts = Map::empty(heap_);
        for (const Term pid : extras().suspended)
            counts = counts.put(
                heap_, pid,
                Term::small(1 + (counts.find(pid).is_none() ? 0 : counts.find(pid).small_value())));
        ListBuilder list(heap_);
        counts.for_each(
            [&](Term pid, Term count) { list.push_back(heap_.make_tuple(pid, count, Term::small(0))); });
        return list.finish();
    }
    Term binaries() const {
        ListBuilder list(heap_);
        if (target_.memory.off_scheduler) return list.finish();
        target_.memory.for_each_handle([&](const Handle& handle) {
            if (header_kind(handle.header) != Kind::buffer) return;
            list.push_back(heap_.make_tuple(Term::small(reinterpret_cast<Word>(handle.target)),
                                            Term::small(handle.target->weight()),
                                            Term::small(handle.target->reference_count())));
        });
        return list.finish();
    }
    Term catch_level() const {
        size_t level = 0;
        for (const Term word : target_.stack.words()) level += word.has_byte(tag::catcher) ? 1 : 0;
        return Term::small(level);
    }
    Term collector_settings() const {
        return heap_.make_list({heap_.make_tuple("max_heap_size"_atom,
                                                 describe(heap_, target_.runtime(), extras().max_heap_size)),
                                pair("min_bin_vheap_size"_atom, extras().min_binary_heap_words),
                                pair("min_heap_size"_atom, min_heap_words(target_)),
                                pair("fullsweep_after"_atom, target_.memory.fullsweep_after),
                                pair("minor_gcs"_atom, target_.memory.minor_collections())});
    }
    Term collector_state() const {
        const ProcessHeap& memory = target_.memory;
        return heap_.make_list({pair("old_heap_block_size"_atom, memory.old_capacity()),
                                pair("heap_block_size"_atom, heap_words()),
                                pair("mbuf_size"_atom, message_words()),
                                pair("stack_size"_atom, target_.stack.words().size()),
                                pair("old_heap_size"_atom, memory.old_words()),
                                pair("heap_size"_atom, memory.off_scheduler ? 0 : memory.young_words())});
    }

    Process& target_;
    Heap& heap_;
    bool is_caller_;
};

Inspector::Item Inspector::find(Release release, Term name) {
    using I = Inspector&;
    if (name == "async_dist"_atom && release.has(Feature::async_dist))
        return [](I i) { return Term::boolean(has_async_dist(i.target_)); };
    if (name == "label"_atom && release.has(Feature::process_labels))
        return [](I i) { return i.stored("$process_label"_atom); };
    if (name == "priority_messages"_atom && release.has(Feature::priority_messages))
        return [](I i) {
            return Term::boolean(i.target_.relations_if_any() &&
                                 i.target_.relations_if_any()->takes_priority_messages());
        };
    static const std::pair<Term, Item> items[] = {
        {"registered_name"_atom, [](I i) { return i.name(); }},
        {"message_queue_len"_atom, [](I i) { return Term::small(i.target_.mailbox.size()); }},
        {"current_function"_atom, [](I i) { return i.location(false); }},
        {"current_location"_atom, [](I i) { return i.location(true); }},
        {"current_stacktrace"_atom,
         [](I i) { return i.target_.runtime().backtrace_depth == 0 ? Term::nil() : i.stack_trace(); }},
        {"backtrace"_atom, [](I i) { return i.backtrace(); }},
        {"initial_call"_atom, [](I i) { return i.triple(i.target_.origin().initial_call->mfa); }},
        {"status"_atom, [](I i) { return i.status(); }},
        {"messages"_atom, [](I i) { return i.messages(); }},
        {"links"_atom, [](I i) { return i.links(); }},
        {"monitors"_atom, [](I i) { return i.monitors(); }},
        {"monitored_by"_atom, [](I i) { return i.watchers(); }},
        {"suspending"_atom, [](I i) { return i.suspended(); }},
        {"dictionary"_atom,
         [](I i) { return i.extras().is_sensitive ? Term::nil() : i.target_.dictionary.to_list(i.heap_); }},
        {"trap_exit"_atom, [](I i) { return Term::boolean(i.target_.traps_exits); }},
        {"error_handler"_atom,
         [](I i) {
             return i.extras().error_handler.is_none() ? "error_handler"_atom : i.extras().error_handler;
         }},
        {"priority"_atom, [](I i) { return priority_name(i.target_.priority); }},
        {"group_leader"_atom, [](I i) { return i.target_.group_leader.get(); }},
        {"parent"_atom,
         [](I i) {
             return i.target_.origin().parent.get().is_none() ? atom::undefined
                                                              : i.target_.origin().parent.get();
         }},
        {"heap_size"_atom, [](I i) { return Term::small(i.heap_words()); }},
        {"total_heap_size"_atom, [](I i) { return Term::small(i.total_words()); }},
        {"stack_size"_atom, [](I i) { return Term::small(i.target_.stack.words().size()); }},
        {"memory"_atom, [](I i) { return Term::small(i.bytes()); }},
        {"binary"_atom, [](I i) { return i.binaries(); }},
        {"catchlevel"_atom, [](I i) { return i.catch_level(); }},
        {"reductions"_atom, [](I i) { return Term::small(i.target_.reductions()); }},
        {"garbage_collection"_atom, [](I i) { return i.collector_settings(); }},
        {"garbage_collection_info"_atom, [](I i) { return i.collector_state(); }},
        {"fullsweep_after"_atom, [](I i) { return Term::small(i.target_.memory.fullsweep_after); }},
        {"min_heap_size"_atom, [](I i) { return Term::small(min_heap_words(i.target_)); }},
        {"min_bin_vheap_size"_atom, [](I i) { return Term::small(i.extras().min_binary_heap_words); }},
        {"max_heap_size"_atom,
         [](I i) { return describe(i.heap_, i.target_.runtime(), i.extras().max_heap_size); }},
        {"message_queue_data"_atom,
         [](I i) { return i.extras().off_heap_messages ? "off_heap"_atom : "on_heap"_atom; }},
        {"trace"_atom,
         [](I i) { return Term::small(i.extras().tracer ? i.extras().tracer->flag_bits() : 0); }},
        {"sequential_trace_token"_atom, [](I i) { return copy_token(i.heap_, i.target_); }},
        {"last_calls"_atom, [](I /*i*/) { return atom::false_; }},  // Purlin keeps none
    };
    for (const auto& [known, item] : items) {
        if (known == name) return item;
    }
    return nullptr;
}

Result inspect(Process& self, Term pid, Term request) {
    if (pid.is_external())
        return pid.as<External>().node == self.runtime().node().name ? atom::undefined : badarg();
    if (pid == self.pid()) {
        return finish_at_rest(self, [request = OwnedTerm(request)](Process& caller) -> Result {
            Heap scratch;
            return caller.heap().copy(Inspector(caller, scratch, true).answer(request.get()));
        });
    }
    self.runtime().deliver(
        pid, make_task([reply = self.defer(), request = OwnedTerm(request)](Process* target) {
            Heap scratch;
            reply.complete(guard_memory([&]() -> Result {
                return target ? Inspector(*target, scratch, false).answer(request.get()) : atom::undefined;
            }));
        }));
    return suspended();
}

Result process_info(Process& self, Pid pid) { return inspect(self, pid, Term::none()); }

Result process_info_items(Process& self, Pid pid, Term request) {
    const Release release = self.runtime().options().release;
    Term rest = request;
    while (rest.is_cons() && Inspector::knows(release, rest.head())) rest = rest.tail();
    return rest.is_nil() || Inspector::knows(release, request) ? inspect(self, pid, request) : badarg();
}

}  // namespace

Term describe_process(Process& target, Heap& heap, Term item) {
    return Tuple(Inspector(target, heap, false).answer(heap.make_list({item})).head())[1];
}

void register_process_info_natives(NativeTable& table) {
    table.add<process_info>("erlang", "process_info");
    table.add<process_info_items>("erlang", "process_info");
}

}  // namespace purlin::stdlib
