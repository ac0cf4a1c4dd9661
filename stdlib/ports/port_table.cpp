#include "stdlib/ports/port_table.hpp"

#include <algorithm>

#include "stdlib/ports/port.hpp"

namespace purlin::stdlib {
using namespace vm;

PortTable::PortTable(Runtime& runtime) : runtime_(runtime) { runtime.port_router = this; }

Term PortTable::add(std::shared_ptr<Port> port) {
    for (size_t count = count_;;) {
        if (count >= runtime_.options().max_ports) return Term::none();
        if (count_.compare_exchange_weak(count, count + 1)) break;
    }
    const uint64_t number = next_number_++;
    Part& part = part_of(number);
    const SpinGuard guard(part.lock);
    part.ports.emplace(number, std::move(port));
    return Term::local_port(number);
}

void PortTable::remove(Term id) {
    Part& part = part_of(id.payload());
    const SpinGuard guard(part.lock);
    count_ -= part.ports.erase(id.payload());
}

std::shared_ptr<Port> PortTable::find(Term id) {
    if (!id.is_local_port()) return nullptr;
    Part& part = part_of(id.payload());
    const SpinGuard guard(part.lock);
    const auto found = part.ports.find(id.payload());
    return found != part.ports.end() && found->second->is_open() ? found->second : nullptr;
}

std::vector<std::shared_ptr<Port>> PortTable::all() {
    std::vector<std::pair<uint64_t, std::shared_ptr<Port>>> numbered;
    for (Part& part : parts_) {
        const SpinGuard guard(part.lock);
        numbered.insert(numbered.end(), part.ports.begin(), part.ports.end());
    }
    std::ranges::sort(numbered, {}, [](const auto& entry) { return entry.first; });
    std::vector<std::shared_ptr<Port>> ports;
    ports.reserve(numbered.size());
    for (auto& [number, port] : numbered) ports.push_back(std::move(port));
    return ports;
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
