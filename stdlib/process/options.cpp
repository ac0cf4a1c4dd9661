#include "stdlib/process/options.hpp"

#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::stdlib {

using namespace vm;

Term priority_name(Priority priority) {
    const Term names[] = {"max"_atom, "high"_atom, atom::normal, "low"_atom};
    return names[static_cast<size_t>(priority)];
}

std::optional<Priority> parse_priority(Term name) {
    for (const Priority priority : {Priority::max, Priority::high, Priority::normal, Priority::low}) {
        if (priority_name(priority) == name) return priority;
    }
    return std::nullopt;
}

std::optional<MaxHeapSize> parse_max_heap_size(const Runtime& node, Term setting, uint32_t min_words) {
    const auto field = [&](Term key, Term otherwise) {
        const Term value = setting.is_map() ? Map(setting).find(key) : Term::none();
        return value.is_none() ? otherwise : value;
    };
    const Term size = field("size"_atom, setting);
    const MaxHeapSize usual = node.max_heap_size;
    const Term kill = field(atom::kill, Term::boolean(usual.kill));
    const Term log = field("error_logger"_atom, Term::boolean(usual.log));
    const Term binaries = node.has(Feature::binaries_in_heap_limit)
                              ? field("include_shared_binaries"_atom, Term::boolean(usual.counts_binaries))
                              : atom::false_;
    if (!size.is_small() || !kill.is_boolean() || !log.is_boolean() || !binaries.is_boolean())
        return std::nullopt;
    const int64_t words = size.small_value();
    if (words != 0 && (words < min_words || words > MaxHeapSize::max_words)) return std::nullopt;
    return MaxHeapSize{static_cast<uint64_t>(words), kill == atom::true_, log == atom::true_,
                       binaries == atom::true_};
}

Term describe(Heap& heap, const Runtime& node, MaxHeapSize limit) {
    const Map map = Map::of(heap, {{"size"_atom, Term::small(limit.words)},
                                   {atom::kill, Term::boolean(limit.kill)},
                                   {"error_logger"_atom, Term::boolean(limit.log)}});
    if (!node.has(Feature::binaries_in_heap_limit)) return map;
    return map.put(heap, "include_shared_binaries"_atom, Term::boolean(limit.counts_binaries));
}

uint32_t min_heap_words(const Process& process) {
    return process.memory.min_words == 0 ? HeapSettings::default_min_words : process.memory.min_words;
}

bool is_priority_option(const Process& self, Term option) {
    return option == "priority"_atom && self.runtime().has(Feature::priority_messages);
}

std::optional<bool> parse_priority_options(const Process& self, Term list) {
    const bool has_any = list.is_cons();
    while (list.is_cons() && is_priority_option(self, list.head())) list = list.tail();
    return list.is_nil() ? std::optional(has_any) : std::nullopt;
}

std::optional<bool> parse_link_option(const Process& self, Term option) {
    if (option == "link"_atom) return false;
    if (!is_tagged_tuple(option, "link"_atom, 2) || !self.runtime().has(Feature::priority_messages))
        return std::nullopt;
    return parse_priority_options(self, Tuple(option)[1]);
}

std::optional<MonitorOptions> parse_monitor_options(const Process& self, Term list) {
    MonitorOptions options;
    for (; list.is_cons(); list = list.tail()) {
        if (is_priority_option(self, list.head())) {
            options.is_priority = true;
            continue;
        }
        if (!list.head().is_tuple(2)) return std::nullopt;
        const Term key = Tuple(list.head())[0];
        const Term value = Tuple(list.head())[1];
        const bool is_alias = key == "alias"_atom;
        if (is_alias && value == "demonitor"_atom)
            options.alias = AliasMode::demonitor;
        else if (is_alias && value == "reply_demonitor"_atom)
            options.alias = AliasMode::reply_demonitor;
        else if (is_alias && value == "explicit_unalias"_atom)
            options.alias = AliasMode::explicit_unalias;
        else if (key == "tag"_atom)
            options.tag = value;
        else
            return std::nullopt;
    }
    return list.is_nil() ? std::optional(options) : std::nullopt;
}

Term make_monitor_ref(Process& self, const MonitorOptions& options) {
    return options.alias == AliasMode::inactive ? make_ref()
                                                : make_alias_ref(self.heap(), make_ref(), self.pid());
}

void hold_monitor(Process& self, Term ref, Monitor monitor, const MonitorOptions& options) {
    monitor.tag = OwnedTerm(options.tag);
    monitor.is_priority = options.is_priority;
    self.relations().add_monitor(ref, std::move(monitor));
    if (options.alias != AliasMode::inactive) self.relations().set_alias(ref, options.alias);
}

bool parse_spawn_option(const Runtime& node, Term option, SpawnOptions& options) {
    if (!option.is_tuple(2)) return false;
    const Term key = Tuple(option)[0];
    const Term value = Tuple(option)[1];
    if (key == "priority"_atom) {
        options.priority = parse_priority(value).value_or(Priority::normal);
        return parse_priority(value).has_value();
    }
    if (key == "max_heap_size"_atom) {
        options.max_heap_size =
            parse_max_heap_size(node, value, options.min_heap_words.value_or(node.min_heap_words));
        return options.max_heap_size.has_value();
    }
    if (key == "async_dist"_atom && node.has(Feature::async_dist)) {
        options.async_dist = value == atom::true_;
        return value.is_boolean();
    }
    if (key == "message_queue_data"_atom) {
        options.off_heap_messages = value == "off_heap"_atom;
        return value == "off_heap"_atom || value == "on_heap"_atom;
    }
    if (!value.is_small() || value.small_value() < 0) return false;
    const auto count = static_cast<uint32_t>(std::min<int64_t>(value.small_value(), INT32_MAX));
    if (key == "min_heap_size"_atom) {
        const uint32_t words = std::max<uint32_t>(round_heap_size(count), node.min_heap_words);
        options.min_heap_words = words;
        const MaxHeapSize limit = options.max_heap_size.value_or(MaxHeapSize());
        return limit.words == 0 || limit.words >= words;
    }
    if (key == "min_bin_vheap_size"_atom)
        options.min_binary_heap_words =
            std::max<uint32_t>(round_heap_size(count), node.min_binary_heap_words);
    else if (key == "fullsweep_after"_atom)
        options.fullsweep_after = count;
    else
        return key == "scheduler"_atom;
    return true;
}

}  // namespace purlin::stdlib
