#pragma once

#include <mutex>
#include <optional>

#include "vm/process/extras.hpp"
#include "vm/runtime.hpp"

namespace purlin::stdlib {

namespace trace_flag {
inline constexpr uint32_t send = 1, receive = 2, procs = 4, call = 8, arity = 16, silent = 32, timestamp = 64,
                          monotonic_timestamp = 128, set_on_spawn = 256, set_on_first_spawn = 512,
                          set_on_link = 1024, set_on_first_link = 2048;
}

/// The flags of erlang:trace/3, and who gets the messages.
struct TraceSettings {
    /// Reads a list of flags. Those that Purlin lacks may be switched off, but not on.
    static std::optional<TraceSettings> parse(vm::Term list, bool is_enabling);
    /// Switches the flags of `change` on or off.
    void apply(const TraceSettings& change, bool enable);
    vm::Term flag_names(vm::Heap& heap) const;

    uint32_t flags = 0;
    vm::Term tracer = vm::Term::none();
};

class ProcessTracer final : public vm::Tracer {
public:
    /// Null if the process is not traced.
    static ProcessTracer* of(const vm::Process& process) {
        return vm::is_traced(process) ? static_cast<ProcessTracer*>(process.extras_if_any->tracer.get())
                                      : nullptr;
    }
    /// False if the process already has another tracer.
    static bool change(vm::Process& process, const TraceSettings& change, bool enable);

    void on_event(vm::Process& self, vm::Term what, std::span<const vm::Term> details) override;
    void on_spawn(vm::Process& self, vm::Process& child, vm::Term call, bool is_linked) override;
    void on_unwind(vm::Process& self, vm::Term frame, vm::Term kind, vm::Term reason) override;
    uint32_t flag_bits() const override { return settings.flags; }

    TraceSettings settings;
};

/// What new processes start with.
class NewProcessTracing final : public vm::Service {
public:
    explicit NewProcessTracing(vm::Runtime& /*runtime*/) {}

    void change(const TraceSettings& change, bool enable);
    TraceSettings settings();
    void apply_to(vm::Process& child) {
        if (is_on_.load(std::memory_order_relaxed)) ProcessTracer::change(child, settings(), true);
    }

private:
    std::atomic<bool> is_on_ = false;
    std::mutex mutex_;
    TraceSettings settings_;
};

}  // namespace purlin::stdlib
