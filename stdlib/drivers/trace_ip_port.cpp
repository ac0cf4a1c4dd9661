#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <sstream>

#include "stdlib/drivers/trace_ports.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/output.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// Serves one client at a time. While there is none, or it is slow, so many records wait and the rest are
/// counted.
class TraceIpPort final : public Port {
public:
    TraceIpPort(Runtime& runtime, const std::string& command, uint16_t number, size_t max_waiting)
        : Port(runtime, command), number_(number), max_waiting_(max_waiting) {}

    Result start(Process& /*opener*/) override {
        listener_.reset(Descriptor(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)));
        sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(number_)};
        auto* generic = reinterpret_cast<sockaddr*>(&address);
        socklen_t size = sizeof address;
        const int on = 1;
        if (listener_ && setsockopt(listener_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
            bind(listener_.get(), generic, size) == 0 && listen(listener_.get(), 1) == 0 &&
            getsockname(listener_.get(), generic, &size) == 0 && listener_.watch({.readable = true})) {
            number_ = ntohs(address.sin_port);
            return id();
        }
        const Term reason = posix_atom(errno);
        abandon();
        return reason;
    }

    Term control(Process& caller, uint32_t operation, std::string_view /*data*/) override {
        return operation == 'p' ? caller.heap().make_binary('\0' + big_endian(2, number_)) : Term::none();
    }

    size_t queue_size() const override { return output_.queue.size(); }

private:
    void on_command(Term /*caller*/, Term data, size_t size) override {
        if (waiting_ >= max_waiting_) {
            ++dropped_;
            return;
        }
        output_.queue.append(data, trace_record_header(size), size);
        ++waiting_;
        if (client_ && !client_.interest().writable) send_waiting();
    }

    void on_event(int descriptor, Readiness ready) override {
        if (descriptor == listener_.get()) {
            client_.reset(Descriptor(accept4(descriptor, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)));
            if (client_) listener_.watch({});
        } else if (descriptor == client_.get() && ready.readable) {
            std::array<char, 256> ignored{};
            const ssize_t count = recv(descriptor, ignored.data(), ignored.size(), 0);
            if (count == 0 || (count < 0 && errno != EAGAIN)) drop_client();
        }
        if (client_) send_waiting();
    }

    void on_close() override {
        if (client_) send_waiting();
        client_.reset();
        listener_.reset();
        finish();
    }

    void send_waiting() {
        do {
            if (output_.queue.empty() && dropped_ != 0)
                output_.queue.append(trace_drop_record(std::exchange(dropped_, 0)));
            if (output_.write_some(client_.get()) != 0) return drop_client();
        } while (output_.queue.empty() && dropped_ != 0);
        if (output_.queue.empty()) waiting_ = 0;
        client_.watch({.readable = true, .writable = !output_.queue.empty()});
    }

    /// What waits may begin in the middle of a record, so the next client only hears that it was lost.
    void drop_client() {
        dropped_ += std::exchange(waiting_, 0);
        output_.queue.clear();
        client_.reset();
        listener_.watch({.readable = true});
    }

    uint16_t number_;
    size_t max_waiting_;
    size_t waiting_ = 0;  // records added since the queue was last empty
    size_t dropped_ = 0;
    Polled listener_{*this};
    Polled client_{*this};
    Output output_{Output::Method::socket};
};

}  // namespace

std::shared_ptr<Port> make_trace_ip_port(Runtime& runtime, const std::string& command,
                                         const PortSettings& /*settings*/) {
    std::istringstream words(command);
    std::string driver;
    int number = 0;
    int max_waiting = 0;
    if (!(words >> driver >> number >> max_waiting) || number < 0 || number > UINT16_MAX || max_waiting < 0)
        return nullptr;
    return std::make_shared<TraceIpPort>(runtime, command, number, std::max(max_waiting, 1));
}

}  // namespace purlin::stdlib
