#include "stdlib/ports/stream_port.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <array>

#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/wire.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr size_t read_size = size_t{64} << 10;

struct Input {
    explicit Input(int descriptor)
        : count(read(descriptor, buffer->data(), read_size)), error(count < 0 ? errno : 0) {}
    std::string_view bytes() const {
        return {reinterpret_cast<const char*>(buffer->data()), count < 0 ? 0 : static_cast<size_t>(count)};
    }

    Ref<Buffer> buffer = Buffer::allocate(read_size);
    ssize_t count;
    int error;
};

/// An event may be stale, and a descriptor that is shared with other programs may block.
bool is_readable(int descriptor) {
    pollfd request{.fd = descriptor, .events = POLLIN};
    return poll(&request, 1, 0) > 0;
}

}  // namespace

StreamPort::StreamPort(Runtime& runtime, std::string name, PortSettings settings)
    : Port(runtime, std::move(name)), settings(std::move(settings)) {}

void StreamPort::start_reading() {
    if (!reader.watch({.readable = true})) read_on_pool();
}

void StreamPort::read_on_pool() {
    auto accept = guarded([this](std::string_view bytes, int error) {
        if (reader) accept_input(bytes, error);
        if (reader) read_on_pool();
    });
    runtime().blocking_pool().submit(
        [file = Descriptor(fcntl(reader.get(), F_DUPFD_CLOEXEC, 3)), accept = std::move(accept)]() mutable {
            const Input input(file.get());
            accept(input.bytes(), input.error);
        });
}

void StreamPort::on_event(int descriptor, Readiness /*ready*/) {
    if (descriptor == writer.get()) {
        write_queued();
    } else if (descriptor == reader.get() && is_readable(descriptor)) {
        const Input input(descriptor);
        accept_input(input.bytes(), input.error);
    }
}

void StreamPort::accept_input(std::string_view bytes, int error) {
    if (error == EAGAIN || error == EINTR) return;
    count_input(bytes.size());
    if (bytes.empty()) {
        reader.reset();
        on_input_end(error);
    } else {
        on_input(bytes);
    }
}

void StreamPort::on_input(std::string_view bytes) {
    if (settings.header_bytes == 0 && settings.max_line == 0) {
        deliver(bytes);
    } else {
        partial_ += bytes;
        settings.max_line != 0 ? deliver_lines() : deliver_packets();
    }
}

void StreamPort::deliver_packets() {
    const size_t header = settings.header_bytes;
    std::string_view rest = partial_;
    while (rest.size() >= header) {
        const size_t size = read_bits(reinterpret_cast<const uint8_t*>(rest.data()), 0, header * 8);
        if (rest.size() - header < size) break;
        deliver(rest.substr(header, size));
        rest.remove_prefix(header + size);
    }
    partial_.erase(0, partial_.size() - rest.size());
}

void StreamPort::deliver_lines() {
    const size_t limit = settings.max_line;
    std::string_view rest = partial_;
    for (;;) {
        const size_t end = rest.substr(0, limit + 2).find('\n');
        const size_t length = end != rest.npos && end != 0 && rest[end - 1] == '\r' ? end - 1 : end;
        if (length <= limit) {
            deliver(rest.substr(0, length), "eol"_atom);
            rest.remove_prefix(end + 1);
        } else if (rest.size() > limit && rest.substr(limit) != "\r") {
            deliver(rest.substr(0, limit), "noeol"_atom);
            rest.remove_prefix(limit);
        } else {
            break;
        }
    }
    partial_.erase(0, partial_.size() - rest.size());
}

void StreamPort::deliver(std::string_view bytes, Term line_end) {
    Heap heap;
    Term data = settings.binary ? heap.make_binary(bytes) : heap.make_string(bytes);
    if (!line_end.is_none()) data = heap.make_tuple(line_end, data);
    tell_owner(heap, heap.make_tuple("data"_atom, data));
}

void StreamPort::on_input_end(int error) {
    if (settings.max_line != 0 && !partial_.empty()) deliver(std::exchange(partial_, {}), "noeol"_atom);
    Heap heap;
    if (error == 0 && settings.reports_eof)
        tell_owner(heap, "eof"_atom);
    else
        close(error == 0 ? atom::normal : posix_atom(error));
}

void StreamPort::on_command(Term /*caller*/, Term data, size_t size) {
    if (!writer) return;
    if (settings.header_bytes != 0 && size >> (8 * settings.header_bytes) != 0) {
        close(posix_atom(EINVAL));
        return;
    }
    output.queue.append(data, big_endian(settings.header_bytes, size));
    send_output();
}

void StreamPort::send_output() {
    if (!writer.interest().writable) write_queued();
    if (output.queue.size() >= settings.high_mark) set_busy(true);
}

void StreamPort::write_queued() {
    const int error = output.write_some(writer.get());
    if (error != 0) output.queue.clear();
    writer.watch({.writable = !output.queue.empty()});
    if (output.queue.size() < settings.low_mark) set_busy(false);
    if (!is_open())
        on_close();
    else if (error != 0)
        close(posix_atom(error));
}

void StreamPort::on_close() {
    reader.reset();
    if (!output.queue.empty()) return;
    writer.reset();
    finish();
}

void StreamPort::flush() { output.write_all(writer.get(), flush_patience_ms); }

Term window_size_reply(Heap& heap, int descriptor) {
    winsize window{};
    if (ioctl(descriptor, TIOCGWINSZ, &window) != 0) return Term::nil();
    const std::array<uint32_t, 2> size = {window.ws_col, window.ws_row};
    return heap.make_string({reinterpret_cast<const char*>(size.data()), sizeof size});
}

}  // namespace purlin::stdlib
