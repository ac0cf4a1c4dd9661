#include "stdlib/trace/port_tracing.hpp"

#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_table.hpp"
#include "stdlib/trace/process_tracer.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// How one port is traced, in every session. It is used under the port's Guard.
class Subscriptions final : public PortTracer {
public:
    Subscriptions(Runtime& runtime, Term port) : runtime_(runtime), port_(port) {}

    static bool change(Runtime& runtime, Port& port, const SessionPtr& session, const TraceSettings& change,
                       bool enable) {
        if (!port.tracer && (!enable || change.flags == 0)) return true;
        if (!port.tracer) port.tracer = std::make_unique<Subscriptions>(runtime, port.id());
        std::vector<Subscription>& all = static_cast<Subscriptions&>(*port.tracer).all_;
        if (!change_subscription(runtime, all, session, change, enable)) return false;
        if (all.empty()) port.tracer.reset();
        return true;
    }

    TraceSettings settings_in(const Session& wanted) const {
        for (const auto& [session, settings] : all_)
            if (session.get() == &wanted) return settings;
        return {};
    }

    void on_event(Term what, std::span<const Term> details) override {
        uint32_t flag = trace_flag::ports;
        if (what == "send"_atom) flag = trace_flag::send;
        if (what == "receive"_atom) flag = trace_flag::receive;
        for (const auto& [session, settings] : all_)
            if (settings.has_any(flag) && session->is_alive())
                send_trace(runtime_, port_, settings, what, details);
    }

private:
    Runtime& runtime_;
    Term port_;
    std::vector<Subscription> all_;
};

void welcome(Runtime& runtime, Port& port) {
    for (const SessionPtr& session : runtime.service<Sessions>().all())
        Subscriptions::change(runtime, port, session, session->settings().new_ports, true);
}

}  // namespace

size_t trace_ports(Runtime& runtime, Term which, const SessionPtr& session, const TraceSettings& change,
                   bool enable) {
    auto& table = runtime.service<PortTable>();
    size_t count = 0;
    for (const std::shared_ptr<Port>& port : which.is_none() ? table.all() : std::vector{table.find(which)}) {
        if (!port) continue;
        const Port::Guard guard(*port);
        if (port->is_open() && Subscriptions::change(runtime, *port, session, change, enable)) ++count;
    }
    return count;
}

void trace_new_ports(Runtime& runtime, Session& session, const TraceSettings& change, bool enable) {
    session.change([&](Session::Settings& settings) { settings.new_ports.apply(change, enable); });
    if (enable) runtime.service<PortTable>().welcome = welcome;
}

std::optional<TraceSettings> settings_of_port(Runtime& runtime, Term id, const Session& session) {
    const std::shared_ptr<Port> port = runtime.service<PortTable>().find(id);
    if (!port) return std::nullopt;
    const Port::Guard guard(*port);
    return port->tracer ? static_cast<Subscriptions&>(*port->tracer).settings_in(session) : TraceSettings();
}

}  // namespace purlin::stdlib
