#include "vm/process/receive_timer.hpp"

#include "vm/runtime.hpp"

namespace purlin::vm {

ReceiveTimer::~ReceiveTimer() {
    if (armed_for != never) runtime.timers().cancel(*this);
}

Callback<void()> ReceiveTimer::expire() {
    return [&runtime = runtime, pid = pid] {
        runtime.deliver(pid, make_task([](Process* self) {
                            if (!self) return;
                            // The process may have armed it again since it fired.
                            self->runtime().timers().cancel(*self->receive_timer);
                            self->receive_timer->armed_for = never;
                            if (self->receive_deadline <= monotonic_now())
                                self->timed_out = true;
                            else
                                watch_receive_deadline(*self);
                        }));
    };
}

void watch_receive_deadline(Process& self) {
    if (!self.receive_timer) self.receive_timer = std::make_unique<ReceiveTimer>(self);
    if (self.receive_deadline >= self.receive_timer->armed_for) return;
    self.receive_timer->armed_for = self.receive_deadline;
    self.runtime().timers().arm(*self.receive_timer, self.receive_deadline);
}

}  // namespace purlin::vm
