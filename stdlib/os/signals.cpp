#include "stdlib/os/signals.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <optional>

#include "stdlib/os/os_natives.hpp"
#include "vm/process/registry.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/features.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/world/poller.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

struct SignalName {
    int number;
    std::string_view name;
    std::optional<Feature> needs = std::nullopt;
};

constexpr SignalName signal_names[] = {
    {SIGHUP, "sighup"},
    {SIGINT, "sigint"},
    {SIGQUIT, "sigquit"},
    {SIGABRT, "sigabrt"},
    {SIGALRM, "sigalrm"},
    {SIGTERM, "sigterm"},
    {SIGUSR1, "sigusr1"},
    {SIGUSR2, "sigusr2"},
    {SIGCHLD, "sigchld"},
    {SIGSTOP, "sigstop"},
    {SIGTSTP, "sigtstp"},
    {SIGCONT, "sigcont", Feature::terminal_signals},
    {SIGWINCH, "sigwinch", Feature::terminal_signals},
};

/// For each signal, the pipe of the node that wants it. A handler can reach nothing but globals.
std::array<std::atomic<int>, NSIG> signal_pipes;

void write_to_pipe(int signal) {
    const int saved = errno;
    const auto byte = static_cast<uint8_t>(signal);
    // A full pipe loses the signal, much as the kernel merges those that are pending.
    std::ignore = write(signal_pipes[signal], &byte, 1);
    errno = saved;
}

/// An event that comes before kernel has started its server is held back until then.
void notify_server(Runtime& runtime, Term event) {
    constexpr Nanoseconds retry_interval = 20 * millisecond;
    const Term server = runtime.registry().whereis("erl_signal_server"_atom);
    // The server exists a moment before its default handler does, and kernel_safe_sup after both.
    if (server.is_none() || runtime.registry().whereis("kernel_safe_sup"_atom).is_none()) {
        runtime.timers().call_at(runtime.now() + retry_interval,
                                 [&runtime, event] { notify_server(runtime, event); });
        return;
    }
    Heap heap;
    runtime.send(server, heap.make_tuple("notify"_atom, event));
}

Result set_signal(Process& self, Atom name, Term option) {
    const auto* known = std::ranges::find(signal_names, atom_text(name), &SignalName::name);
    if (known == std::end(signal_names) || known->number == SIGINT) return badarg();
    if (known->needs && !self.runtime().has(*known->needs)) return badarg();
    auto& signals = self.runtime().service<OsSignals>();
    if (option == "handle"_atom)
        signals.forward(known->number);
    else if (option == "ignore"_atom || option == "default"_atom)
        signals.release(known->number, option == "ignore"_atom ? SIG_IGN : SIG_DFL);
    else
        return badarg().because("badopt"_atom);
    return atom::ok;
}

}  // namespace

class OsSignals::Listener final : public PollListener {
public:
    Listener() {
        int ends[2] = {-1, -1};
        std::ignore = pipe2(ends, O_CLOEXEC | O_NONBLOCK);
        input = Descriptor(ends[0]);
        output_ = Descriptor(ends[1]);
    }

    void install(int signal, sighandler_t disposition, Callback<void()> action) {
        const std::scoped_lock lock(mutex_);
        Slot& slot = slots_[signal];
        slot.action = action ? std::make_shared<Callback<void()>>(std::move(action)) : nullptr;
        signal_pipes[signal] = output_.get();
        struct sigaction wanted{};
        wanted.sa_handler = disposition;
        wanted.sa_flags = SA_RESTART;
        sigaction(signal, &wanted, std::exchange(slot.changed, true) ? nullptr : &slot.original);
    }

    void restore() {
        const std::scoped_lock lock(mutex_);
        for (int signal = 1; signal != NSIG; ++signal) {
            int ours = output_.get();
            if (slots_[signal].changed && signal_pipes[signal].compare_exchange_strong(ours, -1))
                sigaction(signal, &slots_[signal].original, nullptr);
        }
    }

    void on_ready(int descriptor, Readiness /*ready*/) override {
        for (uint8_t signal = 0; read(descriptor, &signal, 1) == 1;) {
            std::unique_lock lock(mutex_);
            const auto action = slots_[signal].action;
            lock.unlock();
            if (action) (*action)();
        }
    }

    Descriptor input;

private:
    struct Slot {
        std::shared_ptr<Callback<void()>> action;
        bool changed = false;
        struct sigaction original{};
    };

    Descriptor output_;
    std::mutex mutex_;
    std::array<Slot, NSIG> slots_;
};

OsSignals::OsSignals(Runtime& runtime) : runtime_(runtime), listener_(std::make_shared<Listener>()) {
    runtime.poller().watch(listener_->input.get(), {.readable = true}, listener_);
}

void OsSignals::forward(int signal) {
    const Term event = intern(std::ranges::find(signal_names, signal, &SignalName::number)->name);
    handle(signal, [&runtime = runtime_, event] { notify_server(runtime, event); });
}

void OsSignals::handle(int signal, Callback<void()> action) {
    listener_->install(signal, write_to_pipe, std::move(action));
}

void OsSignals::release(int signal, sighandler_t disposition) { listener_->install(signal, disposition, {}); }

void OsSignals::stop() {
    listener_->restore();
    runtime_.poller().forget(listener_->input.get());
}

void register_signal_natives(NativeTable& table) { table.add<set_signal>("os", "set_signal"); }

}  // namespace purlin::stdlib
