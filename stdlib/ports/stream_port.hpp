#pragma once

#include "stdlib/ports/output.hpp"
#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_settings.hpp"

namespace purlin::stdlib {

/// A port that reads one descriptor and writes another, as a stream, as packets or as lines.
class StreamPort : public Port {
public:
    StreamPort(vm::Runtime& runtime, std::string name, PortSettings settings);

    void flush() override;
    size_t queue_size() const override { return output.queue.size(); }

protected:
    void on_command(vm::Term caller, vm::Term data, size_t size) override;
    void on_event(int descriptor, vm::Readiness ready) override;
    void on_close() override;
    /// By default, splits `bytes` as the settings say and sends the pieces to the owner.
    virtual void on_input(std::string_view bytes);
    /// The input has ended, or failed with an errno.
    virtual void on_input_end(int error);

    void start_reading();
    /// Starts writing what has been added to `output`.
    void send_output();

    PortSettings settings;
    Polled reader{*this};
    Polled writer{*this};
    Output output;
    /// How long a halt waits for a reader that takes nothing; -1 is for ever.
    int flush_patience_ms = -1;

private:
    void write_queued();
    void read_on_pool();
    void accept_input(std::string_view bytes, int error);
    void deliver_packets();
    void deliver_lines();
    void deliver(std::string_view bytes, vm::Term line_end = vm::Term::none());

    std::string partial_;  // less than one packet or line
};

/// What the terminal drivers answer to port_control/3 for the window's size; [] if there is no window.
vm::Term window_size_reply(vm::Heap& heap, int descriptor);
inline constexpr uint32_t get_window_size = 0x018b0900 + 100;

}  // namespace purlin::stdlib
