#include <fcntl.h>

#include "stdlib/ports/drivers.hpp"
#include "stdlib/ports/stream_port.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// {fd, In, Out}: descriptors that the node was given. It works on copies, and leaves the originals open.
class FdPort final : public StreamPort {
public:
    FdPort(Runtime& runtime, int input, int output, const PortSettings& settings)
        : StreamPort(runtime, std::to_string(input) + "/" + std::to_string(output), settings),
          input_(input),
          output_(output) {}

    Result start(Process& /*opener*/) override {
        if (settings.reads) reader.reset(Descriptor(fcntl(input_, F_DUPFD_CLOEXEC, 3)));
        if (settings.writes) writer.reset(output.borrow(output_));
        if ((settings.reads && !reader) || (settings.writes && !writer)) {
            abandon();
            return "ebadf"_atom;
        }
        start_reading();
        return id();
    }

    Term control(Process& caller, uint32_t operation, std::string_view /*data*/) override {
        return operation == get_window_size ? window_size_reply(caller.heap(), input_) : Term::nil();
    }

private:
    int input_;
    int output_;
};

}  // namespace

std::shared_ptr<Port> make_fd_port(Runtime& runtime, int input, int output, const PortSettings& settings) {
    return std::make_shared<FdPort>(runtime, input, output, settings);
}

}  // namespace purlin::stdlib
