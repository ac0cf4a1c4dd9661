#include "channel/logs/stream_capture.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <termios.h>

namespace purlin::channel {
namespace {

using vm::Descriptor;

/// A busy rank's pipe grows to this, which still fits the processor's cache. Linux limits each user's total,
/// so a quiet rank's does not.
constexpr size_t large_pipe = size_t{256} << 10;
/// More than Linux buffers for a pseudo-terminal.
constexpr size_t terminal_capacity = size_t{1} << 17;
constexpr size_t least_read = 512;

Descriptor open_terminal(Descriptor& master) {
    constexpr int flags = O_RDWR | O_NOCTTY | O_CLOEXEC;
    master = Descriptor(::posix_openpt(flags | O_NONBLOCK));
    if (!master || ::unlockpt(master.get()) != 0) return {};
    Descriptor terminal(::ioctl(master.get(), TIOCGPTPEER, flags));
    if (termios mode{}; terminal && ::tcgetattr(terminal.get(), &mode) == 0) {
        mode.c_oflag &= ~static_cast<tcflag_t>(OPOST);
        ::tcsetattr(terminal.get(), TCSANOW, &mode);
        const winsize size{.ws_row = 24, .ws_col = 80};
        ::ioctl(terminal.get(), TIOCSWINSZ, &size);
    }
    return terminal;
}

Descriptor open_pipe(Descriptor& reading_end) {
    int ends[2];
    if (::pipe2(ends, O_CLOEXEC) != 0) return {};
    reading_end = Descriptor(ends[0]);
    ::fcntl(ends[0], F_SETFL, O_NONBLOCK);
    return Descriptor(ends[1]);
}

}  // namespace

LineBlock LineBlock::copy_of(std::string_view lines) {
    if (lines.empty()) return {};
    LineBlock block{vm::Buffer::allocate(lines.size()), lines.size()};
    std::memcpy(block.buffer->data(), lines.data(), lines.size());
    return block;
}

Descriptor StreamCapture::open(bool as_terminal) {
    Descriptor source;
    Descriptor ranks_end = as_terminal ? open_terminal(source) : open_pipe(source);
    if (!ranks_end) return {};
    source_ = std::move(source);
    may_grow_ = !as_terminal;
    return ranks_end;
}

size_t StreamCapture::capacity() const {
    const int size = ::fcntl(source_.get(), F_GETPIPE_SZ);
    return size > 0 ? static_cast<size_t>(size) : terminal_capacity;
}

StreamCapture::Reading StreamCapture::read(size_t limit, std::string* raw) {
    if (!source_) return {};
    int waiting = 0;
    ::ioctl(source_.get(), FIONREAD, &waiting);
    if (may_grow_ && static_cast<size_t>(waiting) >= large_pipe / 8) {
        ::fcntl(source_.get(), F_SETPIPE_SZ, large_pipe);
        may_grow_ = false;
    }
    const size_t wanted = std::min(limit, std::max(static_cast<size_t>(waiting), least_read));

    const std::string start = framer_.take_plain_start();
    vm::Ref<vm::Buffer> buffer = vm::Buffer::allocate(start.size() + wanted);
    char* const bytes = reinterpret_cast<char*>(buffer->data());
    start.copy(bytes, start.size());
    const ssize_t count = ::read(source_.get(), bytes + start.size(), wanted);

    Reading reading{.bytes = count > 0 ? static_cast<size_t>(count) : 0,
                    .ended = count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)};
    if (count > 0) prompt_ = Prompt::growing;
    if (raw) raw->append(bytes + start.size(), reading.bytes);
    reading.lines = frame(std::move(buffer), start.size() + reading.bytes);
    return reading;
}

LineBlock StreamCapture::frame(vm::Ref<vm::Buffer> buffer, size_t size) {
    const std::string_view bytes(reinterpret_cast<char*>(buffer->data()), size);
    const size_t plain = framer_.plain_prefix(bytes);
    vm::ByteBuffer rewritten;
    framer_.feed(bytes.substr(plain), rewritten);
    if (rewritten.empty()) return {std::move(buffer), plain};

    LineBlock block{vm::Buffer::allocate(plain + rewritten.size()), plain + rewritten.size()};
    std::memcpy(block.buffer->data(), bytes.data(), plain);
    std::memcpy(block.buffer->data() + plain, rewritten.data(), rewritten.size());
    return block;
}

LineBlock StreamCapture::preview() {
    vm::ByteBuffer line;
    framer_.preview(line);
    return LineBlock::copy_of(line.text());
}

std::string_view StreamCapture::prompt() {
    const Prompt before = std::exchange(prompt_, prompt_ == Prompt::growing ? Prompt::still : Prompt::given);
    return before == Prompt::still ? framer_.plain_start() : std::string_view();
}

LineBlock StreamCapture::close() {
    source_.reset();
    vm::ByteBuffer line;
    framer_.finish(line);
    return LineBlock::copy_of(line.text());
}

}  // namespace purlin::channel
