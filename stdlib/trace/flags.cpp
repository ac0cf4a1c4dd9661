#include "stdlib/trace/flags.hpp"

#include <algorithm>

namespace purlin::stdlib {
using namespace vm;
namespace {

/// In the order of their bits. The last two have no effect on a process.
constexpr std::string_view flag_texts[] = {"send",
                                           "receive",
                                           "procs",
                                           "call",
                                           "arity",
                                           "silent",
                                           "timestamp",
                                           "monotonic_timestamp",
                                           "set_on_spawn",
                                           "set_on_first_spawn",
                                           "set_on_link",
                                           "set_on_first_link",
                                           "return_to",
                                           "running",
                                           "running_procs",
                                           "exiting",
                                           "garbage_collection",
                                           "scheduler_id",
                                           "strict_monotonic_timestamp",
                                           "ports",
                                           "running_ports"};

}  // namespace

std::optional<TraceSettings> TraceSettings::parse(Term list, bool is_enabling) {
    TraceSettings settings;
    for (; list.is_cons(); list = list.tail()) {
        const Term flag = list.head();
        const std::string_view text = flag.is_atom() ? atom_text(flag) : "";
        const auto index = static_cast<size_t>(std::ranges::find(flag_texts, text) - flag_texts);
        if (index < std::size(flag_texts))
            settings.flags |= 1U << index;
        else if (flag == atom::all)
            settings.flags = (1U << std::size(flag_texts)) - 1;
        else if (is_tagged_tuple(flag, "tracer"_atom, 2) &&
                 (Tuple(flag)[1].is_local_pid() || Tuple(flag)[1].is_local_port()))
            settings.tracer = Tuple(flag)[1];
        else if (is_enabling || text != "cpu_timestamp")  // which Purlin lacks, so it is always off
            return std::nullopt;
    }
    return list.is_nil() ? std::optional(settings) : std::nullopt;
}

void TraceSettings::apply(const TraceSettings& change, bool enable) {
    flags = enable ? flags | change.flags : flags & ~change.flags;
    if (enable && !change.tracer.is_none()) tracer = change.tracer;
    if (flags == 0) tracer = Term::none();
}

Term TraceSettings::flag_names(Heap& heap) const {
    Term names = Term::nil();
    for (size_t bit = 0; bit < std::size(flag_texts); ++bit) {
        if ((flags >> bit & 1) != 0) names = heap.make_cons(intern(flag_texts[bit]), names);
    }
    return names;
}

}  // namespace purlin::stdlib
