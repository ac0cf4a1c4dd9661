#include "purlin/node.hpp"

#include <dlfcn.h>
#include <poll.h>

#include <algorithm>
#include <filesystem>
#include <thread>

#include "channel/channel_natives.hpp"
#include "distribution/cluster/settings.hpp"
#include "distribution/natives.hpp"
#include "stdlib/boot/boot.hpp"
#include "tools/embed/host_calls.hpp"
#include "tools/embed/term_access.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/world/poller.hpp"

namespace purlin {
namespace {

using std::chrono::milliseconds;

/// A waiting thread looks this often whether the node has halted, or another thread has done its work.
constexpr milliseconds look_interval(20);

/// lib/purlin, whether this code is in lib/libpurlin.so or in a program in bin/.
std::string library_directory() {
    Dl_info object{};
    dladdr(reinterpret_cast<void*>(&library_directory), &object);
    const bool is_library = object.dli_fname && std::string_view(object.dli_fname).contains("libpurlin.so");
    return std::filesystem::canonical(is_library ? object.dli_fname : "/proc/self/exe")
               .parent_path()
               .parent_path() /
           "lib/purlin";
}

std::unique_ptr<vm::Runtime> boot(const NodeOptions& options) {
    stdlib::BootOptions plan{.runtime = vm::RuntimeOptions::from_environment(),
                             .otp = stdlib::Installation::find(),
                             .arguments = {"-noshell", "-noinput"}};
    plan.runtime.schedulers = options.schedulers.value_or(plan.runtime.schedulers);
    plan.runtime.library_directory = library_directory();
    const auto add = [&](const std::vector<std::string>& flags) {
        plan.arguments.insert(plan.arguments.end(), flags.begin(), flags.end());
    };
    if (options.cluster) add(distribution::cluster_kernel_arguments());
    add(options.arguments);

    vm::NativeTable natives;
    stdlib::register_natives(natives);
    distribution::register_natives(natives);
    channel::register_channel_natives(natives);
    embed::register_host_natives(natives);
    return stdlib::boot(plan, natives);
}

/// The value in {ok, Value}; throws the text in {error, Text}.
Term value_or_throw(const Term& result) {
    if (result[0].is_atom("error")) throw std::runtime_error(result[1].text());
    return result[1];
}

Term cluster_settings(Node& node, const ClusterOptions& cluster) {
    std::vector<std::pair<Term, Term>> settings{{Atom{"join"}, cluster.join}};
    if (!cluster.name.empty()) settings.emplace_back(Atom{"name"}, cluster.name);
    if (!cluster.cookie.empty()) settings.emplace_back(Atom{"cookie"}, cluster.cookie);
    if (cluster.port != 0) settings.emplace_back(Atom{"port"}, cluster.port);
    if (cluster.creation != 0) settings.emplace_back(Atom{"creation"}, cluster.creation);
    if (const auto& tls = cluster.tls) {
        settings.emplace_back(Atom{"tls"}, Term::map({{Atom{"cert"}, tls->certificate},
                                                      {Atom{"key"}, tls->key},
                                                      {Atom{"ca"}, tls->authority}}));
    }
    if (cluster.resolver) {
        settings.emplace_back(Atom{"resolver"}, node.make_fun([resolve = cluster.resolver](const Atom& peer) {
            const auto address = resolve(peer.name);
            return address ? Term::tuple({Atom{"ok"}, Term::characters(address->host), address->port})
                           : Term::atom("unknown");
        }));
    }
    return Term::map(settings);
}

Term log_handler(Node& node, const std::function<void(const NodeLogEvent&)>& log) {
    return node.make_fun([log](Atom level, std::string text, int64_t microseconds) {
        log({std::move(level.name), std::move(text),
             std::chrono::system_clock::time_point(std::chrono::microseconds(microseconds))});
    });
}

}  // namespace

struct Node::State {
    bool has_threads() const { return runtime->options().schedulers != 0; }
    void throw_if_halted() const {
        if (const vm::HaltRequest* request = runtime->halt_request()) throw NodeHalted(request->status);
    }

    /// Runs a node without threads for a moment. If it is idle and `done` is false, waits a little for work.
    void drive(vm::FunctionRef<bool()> done, milliseconds patience) {
        if (std::unique_lock turn(driver, std::try_to_lock); !turn) {
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        } else if (!runtime->service<vm::SchedulerPool>().run_once() && (turn.unlock(), !done())) {
            pollfd work{runtime->poller().descriptor(), POLLIN, 0};
            poll(&work, 1, static_cast<int>(patience.count()));
        }
    }

    std::unique_ptr<vm::Runtime> runtime;
    vm::Term group_leader = vm::Term::none();
    std::mutex driver;
};

vm::Runtime& NodeAccess::runtime(const Node& node) { return *node.state_->runtime; }
vm::Term NodeAccess::group_leader(const Node& node) { return node.state_->group_leader; }

Node::Node(const NodeOptions& options) : state_(std::make_unique<State>(boot(options))) {
    embed::set_node(*state_->runtime, *this);
    state_->runtime->start();
    std::vector<Term> folders;
    std::ranges::transform(options.code_path, std::back_inserter(folders), Term::characters);
    state_->group_leader = TermAccess::borrow(value_or_throw(call("purlin_host", "finish_boot", folders)));
    if (options.log) call("purlin_host_log", "install", log_handler(*this, options.log));
    const auto require = [](const Term& result) {
        if (!result.is_atom("ok")) value_or_throw(result);
    };
    if (options.cluster) require(call("purlin_cluster", "start", cluster_settings(*this, *options.cluster)));
    if (!options.data.empty()) require(call("purlin_channel", "start_store", Term::characters(options.data)));
}

Node::~Node() {
    if (embed::is_exiting()) {
        std::ignore = state_.release();
        return;
    }
    // Destructors of actors and boxes may still call this node, and must find it halted and not half gone.
    std::default_delete<vm::Runtime>()(state_->runtime.get());
    std::ignore = state_->runtime.release();
}

std::string Node::load_file(const std::string& path) {
    return value_or_throw(call("purlin_host", "load_file", Term::characters(path))).as<Atom>().name;
}

std::string Node::load_beam(std::string_view bytes) {
    return value_or_throw(call("purlin_host", "load_beam", bytes)).as<Atom>().name;
}

std::string Node::load_source(std::string_view source) {
    return value_or_throw(call("purlin_host", "load_source", Term::characters(source))).as<Atom>().name;
}

Term Node::apply(std::string_view module, std::string_view function, std::span<const Term> arguments) {
    if (embed::is_exiting()) throw NodeHalted(0);
    State& state = *state_;  // which outlives this object if a handler calls std::exit
    vm::Runtime& runtime = *state.runtime;
    vm::Heap heap;
    const vm::Term call =
        heap.make_tuple(TermAccess::borrow(Term::atom(module)), TermAccess::borrow(Term::atom(function)),
                        TermAccess::borrow_list(heap, arguments));
    if (const auto outcome = embed::call_in_caller(runtime, call)) return embed::value_of(*outcome);

    state.throw_if_halted();
    const auto pending = embed::PendingCall::start(runtime, state.group_leader, call);
    for (;;) {
        if (const auto outcome = pending->outcome(state.has_threads() ? look_interval : milliseconds(0)))
            return embed::value_of(*outcome);
        state.throw_if_halted();
        if (!state.has_threads())
            state.drive([&] { return pending->outcome(milliseconds(0)).has_value(); }, look_interval);
    }
}

void Node::send(const Term& to, const Term& message) {
    if (const vm::Term target = TermAccess::borrow(to); target.is_local_pid())
        state_->runtime->send(target, TermAccess::borrow(message));
    else
        call("erlang", "send", to, message);
}

Term Node::eval(std::string_view expressions) {
    return value_or_throw(call("purlin_host", "eval", Term::characters(expressions)));
}

std::string Node::name() const { return std::string(vm::atom_text(state_->runtime->node().name)); }

std::string Node::address() { return call("purlin_cluster", "address").text(); }

std::optional<int> Node::exit_status() const {
    const vm::HaltRequest* request = state_->runtime->halt_request();
    return request ? std::optional(request->status) : std::nullopt;
}

int Node::shutdown() {
    try {
        call("init", "stop");
    } catch (const NodeHalted& halted) {
        return halted.status();
    }
    return run_forever();
}

bool Node::dispatch_next() {
    const std::unique_lock turn(state_->driver, std::try_to_lock);
    return turn && !state_->has_threads() && state_->runtime->service<vm::SchedulerPool>().run_once();
}

bool Node::run_until(const std::function<bool()>& done, std::optional<milliseconds> timeout) {
    State& state = *state_;  // as in apply
    const auto start = std::chrono::steady_clock::now();
    while (!done()) {
        const auto spent = std::chrono::floor<milliseconds>(std::chrono::steady_clock::now() - start);
        const milliseconds left = timeout ? *timeout - spent : look_interval;
        if (left.count() <= 0 || state.runtime->halt_request()) return false;
        if (state.has_threads())
            std::this_thread::sleep_for(milliseconds(1));
        else
            state.drive(done, std::min(left, look_interval));
    }
    return true;
}

int Node::run_forever() {
    if (!state_->has_threads()) run_until([] { return false; });
    return state_->runtime->wait_for_halt().status;
}

int Node::descriptor() const { return state_->runtime->poller().descriptor(); }

Process::Process(Node& node) : node_(node), pid_(node.spawn("purlin_host", "serve")) {}

Process::~Process() {
    embed::ignoring_errors([&] { node_.call("purlin_host", "dismiss", pid_); });
}

std::optional<Term> Process::receive(std::optional<milliseconds> timeout) {
    const Term result = call("purlin_host", "next_message", timeout);
    if (result.is_atom("timeout")) return std::nullopt;
    return result[1];
}

}  // namespace purlin
