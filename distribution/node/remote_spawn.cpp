#include "distribution/node/remote_spawn.hpp"

#include <mutex>

#include "distribution/node/router.hpp"
#include "stdlib/process/options.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)

/// The value of `{Name, Value}`, or none.
Term value_of(Term option, Term name) {
    return is_tagged_tuple(option, name, 2) ? Tuple(option)[1] : Term::none();
}

/// The parent's side of a request that has not been answered.
struct Request {
    bool read_monitor_options(const Process& self, Term list) {
        const auto options = stdlib::parse_monitor_options(self, list);
        monitors = true;
        if (!options) return false;
        down_tag = OwnedTerm(options->tag);
        alias = options->alias;
        has_priority_monitor = options->is_priority;
        return true;
    }
    stdlib::MonitorOptions monitor_options() const { return {alias, down_tag.get(), has_priority_monitor}; }
    bool read_reply_mode(Term mode) {
        const bool success = mode == "yes"_atom || mode == "success_only"_atom;
        const bool failure = mode == "yes"_atom || mode == "error_only"_atom;
        if (!success && !failure && mode != "no"_atom) return false;
        hears_success = success;
        hears_failure = failure;
        return true;
    }

    OwnedTerm reply_tag{"spawn_reply"_atom};
    bool hears_success = true;
    bool hears_failure = true;
    bool links = false;
    bool monitors = false;
    bool has_priority_monitor = false;
    bool has_priority_link = false;
    OwnedTerm down_tag;
    AliasMode alias = AliasMode::inactive;
};

/// Why a parent ended, for each request with `link` that it left open. The request's answer removes it.
class LastWords final : public Service {
public:
    explicit LastWords(Runtime& /*runtime*/) {}

    void leave(uint64_t request, Term reason) {
        OwnedTerm kept(reason);
        const std::lock_guard lock(mutex_);
        by_request_.emplace(request, std::move(kept));
    }
    /// `abandoned` if the parent left none.
    OwnedTerm take(uint64_t request) {
        const std::lock_guard lock(mutex_);
        auto entry = by_request_.extract(request);
        return entry ? std::move(entry.mapped()) : OwnedTerm("abandoned"_atom);
    }

private:
    std::mutex mutex_;
    std::unordered_map<uint64_t, OwnedTerm> by_request_;
};

struct OpenRequests final : Attachment {
    void on_exit(Process& self, Term reason) override {
        for (const auto& [ref, request] : by_ref)
            if (request.links) self.runtime().service<LastWords>().leave(ref, reason);
    }

    std::unordered_map<uint64_t, Request> by_ref;
};

/// Keeps the options that concern only the parent, and gives those for the child's node; none if one is bad.
Term split_options(Process& self, List options, bool is_request, Request& request) {
    ListBuilder for_peer(self.heap());
    for (const Term option : options) {
        const Term monitor = option == "monitor"_atom ? Term::nil() : value_of(option, "monitor"_atom);
        const Term tag = value_of(option, "reply_tag"_atom);
        const Term mode = value_of(option, "reply"_atom);
        if (!monitor.is_none()) {
            if (!request.read_monitor_options(self, monitor)) return Term::none();
            for_peer.push_back("monitor"_atom);
        } else if (const std::optional<bool> is_priority = stdlib::parse_link_option(self, option)) {
            request.links = true;
            request.has_priority_link = *is_priority;
            for_peer.push_back("link"_atom);
        } else if (!value_of(option, "link"_atom).is_none() &&
                   self.runtime().has(Feature::priority_messages)) {
            return Term::none();
        } else if (!tag.is_none() || !mode.is_none()) {
            if (!is_request || (tag.is_none() && !request.read_reply_mode(mode))) return Term::none();
            if (!tag.is_none()) request.reply_tag = OwnedTerm(tag);
        } else {
            for_peer.push_back(option);
        }
    }
    return for_peer.finish();
}

Term dist_spawn_request(Process& self, Term node, Tuple call, Term options, Atom caller) {
    const auto arity = call.size() == 3 ? list_length(call[2]) : std::nullopt;
    if (!node.is_atom() || !arity || !call[0].is_atom() || !call[1].is_atom() || !list_length(options))
        return atom::badarg;
    Heap& heap = self.heap();
    const bool is_request = caller == "spawn_request"_atom;
    Request request;
    const Term for_peer = split_options(self, List(options), is_request, request);
    if (for_peer.is_none() && !is_request) return atom::badarg;

    const Term ref = stdlib::make_monitor_ref(self, request.monitor_options());
    const Term result = is_request ? ref : heap.make_tuple(ref, Term::boolean(request.monitors));
    if (for_peer.is_none()) {
        finish_remote_spawn(self.runtime(), self.pid(), ref, 0, "badopt"_atom);
    } else {
        const TracedSpawn shown{ref,     self.pid(), self.group_leader.get(), call[0], call[1],
                                call[2], for_peer};
        const Term token = has_token(self) ? pass_token(self, node, shown.request(heap)) : Term::none();
        self.runtime().service<Router>().route(
            node, {.action = Action::spawn_request,
                   .from = self.pid(),
                   .ref = ref,
                   .value = call[2],
                   .leader = self.group_leader.get(),
                   .function = heap.make_tuple(call[0], call[1], Term::small(*arity)),
                   .options = for_peer,
                   .token = token});
    }
    self.attachment<OpenRequests>().by_ref.emplace(ref_number(ref), std::move(request));
    return result;
}

Term abandon_request(Process& self, Reference ref) {
    return Term::boolean(ref.is_local_ref() &&
                         self.attachment<OpenRequests>().by_ref.erase(ref_number(ref)) != 0);
}

/// Runs as the parent, so that the answer, the link and the monitor take effect at one moment.
void accept_answer(Process& parent, const Request& request, Term ref, int64_t relations, Term outcome,
                   Term token) {
    const bool succeeded = outcome.is_pid();
    if ((relations & spawned_with_link) != 0) {
        parent.relations().add_link(outcome, request.has_priority_link);
        trace(parent, "link"_atom, {outcome});
    }
    if ((relations & spawned_with_monitor) != 0)
        stdlib::hold_monitor(parent, ref, {.target = OwnedTerm(outcome), .type = atom::process},
                             request.monitor_options());
    if (!(succeeded ? request.hears_success : request.hears_failure)) return;
    const auto reply =
        transient_tuple(request.reply_tag.get(), ref, succeeded ? atom::ok : atom::error, outcome);
    trace(parent, "receive"_atom, {reply, Term::none()});
    parent.mailbox.append(Signal::with_token(Signal::message(reply), token));
}

bool read_child_option(const vm::Runtime& runtime, Term option, const Control& request,
                       SpawnOptions& options) {
    if (option == "link"_atom || (is_tagged_tuple(option, "link"_atom, 2) && Tuple(option)[1].is_list()))
        return options.link = true;
    if (option == "monitor"_atom || !value_of(option, "monitor"_atom).is_none()) {
        options.monitor_ref = request.ref;
        return true;
    }
    return stdlib::parse_spawn_option(runtime, option, options) || is_tagged_tuple(option, "reply"_atom, 2) ||
           is_tagged_tuple(option, "reply_tag"_atom, 2);
}

}  // namespace

void serve_spawn_request(Connection& connection, const Control& request) {
    const auto answer = [&](int64_t relations, Term outcome, Term token = Term::none()) {
        connection.transmit({.action = Action::spawn_reply,
                             .from = Term::nil(),
                             .to = request.from,
                             .ref = request.ref,
                             .value = outcome,
                             .options = Term::small(relations),
                             .token = token});
    };
    SpawnOptions options{.parent = request.from, .group_leader = request.leader};
    for (const Term option : List(request.options))
        if (!read_child_option(connection.runtime(), option, request, options))
            return answer(0, "badopt"_atom);
    if (!list_length(request.value)) return answer(0, atom::badarg);

    const Tuple function(request.function);
    const Term child =
        spawn(connection.runtime(), function[0], function[1], request.value, options, [&](Process& born) {
            const bool monitors = !options.monitor_ref.is_none();
            if (options.link) connection.note_incoming({Action::link, request.from, born.pid()}, born.pid());
            if (monitors)
                connection.note_incoming({Action::monitor, request.from, born.pid(), request.ref},
                                         born.pid());
            stdlib::ProcessTracer::welcome(born);
            trace(born, "spawned"_atom,
                  {request.from, transient_tuple(function[0], function[1], request.value)});
            if (options.link) trace(born, "getting_linked"_atom, {request.from});
            const TracedSpawn shown{request.ref, request.from,  request.leader, function[0],
                                    function[1], request.value, request.options};
            answer((options.link ? spawned_with_link : 0) | (monitors ? spawned_with_monitor : 0), born.pid(),
                   request.token.is_none() ? request.token : shown.hand_over(born, request.token));
        });
    if (child.is_none()) answer(0, atom::system_limit);
}

void finish_remote_spawn(Runtime& runtime, Term parent, Term ref, int64_t relations, Term outcome,
                         Term token) {
    if (!outcome.is_pid()) relations = 0;
    runtime.deliver(
        parent, make_task([&runtime, parent, relations, ref = OwnedTerm(ref), outcome = OwnedTerm(outcome),
                           token = OwnedTerm(token)](Process* process) {
            if (process) {
                const auto open = process->attachment<OpenRequests>().by_ref.extract(ref_number(ref.get()));
                if (open)
                    return accept_answer(*process, open.mapped(), ref.get(), relations, outcome.get(),
                                         token.get());
            }
            const OwnedTerm reason = runtime.service<LastWords>().take(ref_number(ref.get()));
            if ((relations & spawned_with_link) != 0)
                runtime.deliver(outcome.get(),
                                Signal::make(SignalKind::link_exit, parent, Term::none(), reason.get()));
            if ((relations & spawned_with_monitor) != 0)
                runtime.deliver(outcome.get(),
                                Signal::make(SignalKind::demonitor, parent, ref.get(), Term::none()));
        }));
}

void register_remote_spawn_natives(NativeTable& table) {
    table.add<dist_spawn_request>("erts_internal", "dist_spawn_request");
    table.add<abandon_request>("erlang", "spawn_request_abandon");
}

}  // namespace purlin::distribution
