#include "channel/logs/rank_input.hpp"

#include <fcntl.h>
#include <termios.h>
#include <unistd.h>

namespace purlin::channel {
namespace {

using vm::Descriptor;

Descriptor duplicate(int descriptor) { return Descriptor(::fcntl(descriptor, F_DUPFD_CLOEXEC, 0)); }

}  // namespace

Descriptor RankInput::open_pipe() {
    if (!reading_end_) {
        int ends[2];
        if (::pipe2(ends, O_CLOEXEC) != 0) return {};
        reading_end_ = Descriptor(ends[0]);
        writing_end_ = Descriptor(ends[1]);
        ::fcntl(ends[1], F_SETFL, O_NONBLOCK);
    }
    return duplicate(reading_end_.get());
}

Descriptor RankInput::share_terminal(int master, int ranks_end) {
    // The user's own terminal has already echoed and edited the line, and turned keys into signals.
    if (termios mode{}; ::tcgetattr(ranks_end, &mode) == 0) {
        mode.c_lflag &= ~static_cast<tcflag_t>(ECHO | ISIG | IEXTEN);
        mode.c_iflag &= ~static_cast<tcflag_t>(IXON | ICRNL);
        mode.c_cc[VERASE] = mode.c_cc[VKILL] = _POSIX_VDISABLE;
        ::tcsetattr(ranks_end, TCSANOW, &mode);
    }
    writing_end_ = duplicate(master);
    return writing_end_ ? duplicate(ranks_end) : Descriptor();
}

size_t RankInput::write(std::string_view bytes) {
    const ssize_t count = writing_end_ ? ::write(writing_end_.get(), bytes.data(), bytes.size()) : 0;
    return count > 0 ? static_cast<size_t>(count) : 0;
}

void RankInput::end() {
    constexpr std::string_view control_d = "\4";
    if (reading_end_)
        writing_end_.reset();
    else
        write(control_d);
}

void RankInput::close() {
    writing_end_.reset();
    reading_end_.reset();
}

}  // namespace purlin::channel
