#include "vm/process/receive_timer.hpp"

#include "vm/process/runtime.hpp"

namespace purlin::vm {

ReceiveTimer::~ReceiveTimer() {
    if (armed_for != never) runtime.timers().cancel(*this);
}

Callback<void()> ReceiveTimer::expire() {
    return [&runtime = runtime, pid = pid] {
        runtime.deliver(pid, make_task([](Process* self) {
                            if (!self) return;
                            // The process may have armed it again since it fired.
                            self->runtime().timers().cancel(self->receive_timer());
                            self->receive_timer().armed_for = never;
                            if (self->state.deadline() <= self->runtime().now())
                                self->state.time_out();
                            else
                                watch_receive_deadline(*self);
                        }));
    };
}

void watch_receive_deadline(Process& self) {
    ReceiveTimer& timer = self.receive_timer();
    if (self.state.deadline() >= timer.armed_for) return;
    timer.armed_for = self.state.deadline();
    self.runtime().timers().arm(timer, timer.armed_for);
}

}  // namespace purlin::vm
