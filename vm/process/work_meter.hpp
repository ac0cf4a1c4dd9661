#pragma once

#include "vm/process/native.hpp"

namespace purlin::vm {

/// Charges a process for a native's work as that work is done, without knowing its size beforehand.
///
/// Short work runs to its end on the scheduler's own stack. Once it has outlasted two time slices, `add`
/// abandons it by an exception, and `add_metered` starts the native again on a fiber, where `add` yields. So
/// a native must do nothing before its last `add` that it cannot do twice.
class WorkMeter {
public:
    struct Overrun {};

    /// A unit is about the work of visiting one list cell.
    static constexpr size_t units_per_reduction = 32;
    static constexpr size_t bytes_per_unit = 16;

    explicit WorkMeter(Process& self) : self_(&self) {}
    /// A meter that charges nobody.
    WorkMeter() = default;
    ~WorkMeter() {
        if (self_ && pending_ >= units_per_reduction && !self_->memory.off_scheduler)
            self_->memory.budget.left -= static_cast<int64_t>(pending_ / units_per_reduction);
    }
    WorkMeter(const WorkMeter&) = delete;
    WorkMeter& operator=(const WorkMeter&) = delete;

    void add(size_t units = 1) {
        pending_ += units;
        if (pending_ >= batch) [[unlikely]] {
            const size_t due = std::exchange(pending_, 0);
            charged_ += due;
            if (self_) charge(*self_, due, charged_);
        }
    }
    /// Calls `visit(offset, count)` for consecutive pieces of `size` bytes, charging for each.
    template <typename Visit>
    void in_pieces(size_t size, Visit&& visit, size_t cost_per_unit = 1) {
        constexpr size_t piece = batch * bytes_per_unit;
        if (size > limit * bytes_per_unit) add(limit);  // gives up before any work, not after some
        for (size_t offset = 0; offset < size; offset += piece) {
            const size_t count = std::min(piece, size - offset);
            add(count * cost_per_unit / bytes_per_unit);
            visit(offset, count);
        }
    }

private:
    static constexpr size_t batch = 4096;
    static constexpr size_t limit = size_t{1} << 18;

    [[gnu::noinline]] static void charge(Process& self, size_t due, size_t total) {
        if (total >= limit && !self.state.is_on_fiber() && !self.memory.off_scheduler) throw Overrun();
        self.consume(due / units_per_reduction);
    }

    Process* self_ = nullptr;
    size_t pending_ = 0;
    size_t charged_ = 0;
};

/// Runs `native` again, on a fiber.
Result restart_yielding(Process& self, NativeFunction native, std::span<const Term> arguments);

/// Registers a native that uses a WorkMeter.
template <auto Function>
void add_metered(NativeTable& table, std::string_view module, std::string_view name) {
    using Adapter = NativeAdapter<Function>;
    table.add(module, name, Adapter::arity, [](Process& self, const Term* arguments) {
        try {
            return Adapter::call(self, arguments);
        } catch (
            const WorkMeter::Overrun&) {  // NOLINT(bugprone-empty-catch): no fiber may start in a handler
        }
        return restart_yielding(self, &Adapter::call, {arguments, Adapter::arity});
    });
}

}  // namespace purlin::vm
