#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "vm/process/error_report.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

struct Request {
    bool take(const Process& self, Term option) {
        if (const std::optional<bool> is_priority = parse_link_option(self, option)) {
            has_priority_link = *is_priority;
            return options.link = true;
        }
        if (option == "monitor"_atom) return (monitor = MonitorOptions()).has_value();
        if (is_tagged_tuple(option, "monitor"_atom, 2))
            return (monitor = parse_monitor_options(self, Tuple(option)[1])).has_value();
        return parse_spawn_option(self.runtime(), option, options);
    }

    SpawnOptions options;
    std::optional<MonitorOptions> monitor;
    bool has_priority_link = false;
    Term option_list = Term::nil();
    Term reply_tag = Term::none();  // only for spawn_request, whose reply is a message
};

/// Gives the token of the child's reply.
Term hand_token_over(Process& self, Process& child, Tuple call, const Request& request, Term ref) {
    Heap heap;
    TracedSpawn shown{ref.is_none() ? make_ref() : ref,
                      self.pid(),
                      self.group_leader.get(),
                      call[0],
                      call[1],
                      call[2],
                      request.option_list};
    if (!request.reply_tag.is_none()) shown.tag = request.reply_tag;
    const Term token = shown.hand_over(child, pass_token(self, child.pid(), shown.request(heap)));
    if (request.reply_tag.is_none()) note_spawn_reply(self, token, shown.reply(heap, child.pid()));
    return token;
}

/// `ref` names the monitor, if one is asked for. The result is none at the process limit.
Term start(Process& self, Term module, Term function, Term arguments, Request& request, Term ref,
           FunctionRef<void(Term pid, Term token)> on_created) {
    SpawnOptions& options = request.options;
    options.parent = self.pid();
    options.group_leader = self.group_leader.get();
    if (request.monitor) options.monitor_ref = Term::plain_ref(ref_number(ref));
    constexpr size_t cost = 10;
    self.consume(cost);
    const Term pid = spawn(self.runtime(), module, function, arguments, options, [&](Process& child) {
        if (options.link) self.relations().add_link(child.pid(), request.has_priority_link);
        if (request.monitor)
            hold_monitor(self, ref, {.target = OwnedTerm(child.pid()), .type = atom::process},
                         *request.monitor);
        const auto call = transient_tuple(module, function, arguments);
        ProcessTracer::welcome(child);
        if (is_traced(self)) self.extras().tracer->on_spawn(self, child, call, options.link);
        if (is_traced(child)) trace(child, "spawned"_atom, {self.pid(), call});
        if (is_traced(child) && options.link) trace(child, "getting_linked"_atom, {self.pid()});
        on_created(child.pid(),
                   has_token(self) ? hand_token_over(self, child, Tuple(call), request, ref) : Term::none());
    });
    if (pid.is_none()) report_error(self, "Too many processes~n", Term::nil());
    return pid;
}

Result start_or_raise(Process& self, Term module, Term function, Term arguments, Request request) {
    const Term ref = request.monitor ? make_monitor_ref(self, *request.monitor) : Term::none();
    const Term pid = start(self, module, function, arguments, request, ref, [](Term, Term) {});
    if (pid.is_none()) return raise(atom::system_limit);
    return request.monitor ? self.heap().make_tuple(pid, ref) : pid;
}

template <bool Link>
Result spawn_plain(Process& self, Atom module, Atom function, List arguments) {
    return start_or_raise(self, module, function, arguments, {.options = {.link = Link}});
}

Result spawn_system_process(Process& self, Atom module, Atom function, List arguments) {
    return start_or_raise(self, module, function, arguments, {.options = {.is_system = true}});
}

Result spawn_opt(Process& self, Atom module, Atom function, List arguments, Term options) {
    if (!list_length(options)) return badarg().because("badopt"_atom);
    Request request{.option_list = options};
    for (const Term option : List(options)) {
        if (!request.take(self, option)) return badarg().because("badopt"_atom);
    }
    return start_or_raise(self, module, function, arguments, request);
}

Term spawn_request(Process& self, Term module, Term function, Term arguments, Term options) {
    if (!module.is_atom() || !function.is_atom() || !list_length(arguments)) return atom::badarg;
    if (!list_length(options)) return "badopt"_atom;
    Request request{.option_list = options, .reply_tag = "spawn_reply"_atom};
    Term wanted = "yes"_atom;
    const auto is_reply_mode = [](Term mode) {
        return mode == "yes"_atom || mode == "no"_atom || mode == "error_only"_atom ||
               mode == "success_only"_atom;
    };
    bool is_valid = true;
    for (const Term option : List(options)) {
        if (is_tagged_tuple(option, "reply_tag"_atom, 2))
            request.reply_tag = Tuple(option)[1];
        else if (is_tagged_tuple(option, "reply"_atom, 2) && is_reply_mode(Tuple(option)[1]))
            wanted = Tuple(option)[1];
        else
            is_valid = request.take(self, option) && is_valid;
    }
    const Term ref = make_monitor_ref(self, request.monitor.value_or(MonitorOptions()));
    const auto reply = [&](Term outcome, Term detail, Term token = Term::none()) {
        if (wanted == "yes"_atom || wanted == (outcome == atom::ok ? "success_only"_atom : "error_only"_atom))
            self.runtime().deliver(
                self.pid(),
                Signal::with_token(Signal::message(transient_tuple(request.reply_tag, ref, outcome, detail)),
                                   token));
    };
    if (!is_valid)
        reply(atom::error, "badopt"_atom);
    else if (start(self, module, function, arguments, request, ref, [&](Term pid, Term token) {
                 reply(atom::ok, pid, token);
             }).is_none())
        reply(atom::error, atom::system_limit);
    return ref;
}

}  // namespace

void register_spawn_natives(NativeTable& table) {
    table.add<spawn_plain<false>>("erlang", "spawn");
    table.add<spawn_plain<true>>("erlang", "spawn_link");
    table.add<spawn_opt>("erlang", "spawn_opt");
    table.add<spawn_request>("erts_internal", "spawn_request");
    table.add<spawn_system_process>("erts_internal", "spawn_system_process");
}

}  // namespace purlin::stdlib
