#pragma once

#include <array>
#include <memory>
#include <unordered_map>
#include <vector>

#include "vm/process/runtime.hpp"
#include "vm/support/spin_lock.hpp"
#include "vm/support/spread_count.hpp"

namespace purlin::stdlib {

class Port;

/// A node's ports, from their opening until their last output is written. Safe to use from any thread.
class PortTable final : public vm::Service, public vm::PortRouter {
public:
    explicit PortTable(vm::Runtime& runtime);

    /// The new port's identity; none at the port limit.
    vm::Term add(std::shared_ptr<Port> port);
    void remove(vm::Term id);
    /// Null unless `id` is an open port.
    std::shared_ptr<Port> find(vm::Term id);
    /// In the order of their opening, with those that have closed but not finished.
    std::vector<std::shared_ptr<Port>> all();
    size_t count() const { return count_; }

    bool deliver(vm::Term id, vm::SignalPtr& signal) override;
    bool is_alive(vm::Term id) override { return find(id) != nullptr; }
    /// Writes out what the ports have queued, unless the halt said not to.
    void stop() override;

    /// What all ports have carried.
    vm::SpreadCount bytes_in;
    vm::SpreadCount bytes_out;
    /// Gives a new port its tracer, once any session has wanted that.
    std::atomic<void (*)(vm::Runtime&, Port&)> welcome = nullptr;

private:
    vm::Runtime& runtime_;
    /// Each use of a port looks it up, so cores should not meet at one lock.
    struct alignas(64) Part {
        vm::SpinLock lock;
        std::unordered_map<uint64_t, std::shared_ptr<Port>> ports;
    };
    Part& part_of(uint64_t number) { return parts_[number % parts_.size()]; }

    std::array<Part, 64> parts_;
    std::atomic<size_t> count_ = 0;
    std::atomic<uint64_t> next_number_ = 0;
};

}  // namespace purlin::stdlib
