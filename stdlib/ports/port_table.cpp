#include "stdlib/ports/port_table.hpp"

#include <algorithm>

#include "stdlib/ports/port.hpp"

namespace purlin::stdlib {
using namespace vm;

PortTable::PortTable(Runtime& runtime) : runtime_(runtime) { runtime.port_router = this; }

Term PortTable::add(std::shared_ptr<Port> port) {
    const SpinGuard guard(lock_);
    if (ports_.size() >= runtime_.options().max_ports) return Term::none();
    ports_.emplace(next_number_, std::move(port));
    return Term::local_port(next_number_++);
}

void PortTable::remove(Term id) {
    const SpinGuard guard(lock_);
    ports_.erase(id.payload());
}

std::shared_ptr<Port> PortTable::find(Term id) {
    if (!id.is_local_port()) return nullptr;
    const SpinGuard guard(lock_);
    const auto found = ports_.find(id.payload());
    return found != ports_.end() && found->second->is_open() ? found->second : nullptr;
}

std::vector<std::shared_ptr<Port>> PortTable::all() {
    std::vector<std::pair<uint64_t, std::shared_ptr<Port>>> numbered;
    {
        const SpinGuard guard(lock_);
        numbered.assign(ports_.begin(), ports_.end());
    }
    std::ranges::sort(numbered, {}, [](const auto& entry) { return entry.first; });
    std::vector<std::shared_ptr<Port>> ports;
    ports.reserve(numbered.size());
    for (auto& [number, port] : numbered) ports.push_back(std::move(port));
    return ports;
}

size_t PortTable::count() {
    const SpinGuard guard(lock_);
    return ports_.size();
}

bool PortTable::deliver(Term id, SignalPtr& signal) {
    const auto port = find(id);
    if (port) port->deliver(std::move(signal));
    return port != nullptr;
}

void PortTable::stop() {
    const HaltRequest* halt = runtime_.halt_request();
    if (!halt || halt->flush) {
        for (const auto& port : all()) {
            const Port::Guard guard(*port);
            port->flush();
        }
    }
    runtime_.port_router = nullptr;
}

}  // namespace purlin::stdlib
