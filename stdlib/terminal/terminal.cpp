#include "stdlib/terminal/terminal.hpp"

#include <unistd.h>

#include <utility>

namespace purlin::stdlib {

bool can_edit_lines(const char* kind) {
    return isatty(STDIN_FILENO) && isatty(STDOUT_FILENO) && kind && *kind && std::string_view(kind) != "dumb";
}

void Terminal::start_editing() {
    const vm::SpinGuard guard(lock_);
    termios mode{};
    if (tcgetattr(STDIN_FILENO, &mode) != 0) return;
    if (!original_) original_ = mode;
    mode.c_iflag &= ~tcflag_t{ICRNL};
    mode.c_lflag &= ~tcflag_t{ICANON | ECHO};
    mode.c_oflag = keeps_line_feeds_ ? mode.c_oflag & ~tcflag_t{OPOST} : mode.c_oflag | OPOST | ONLCR;
    mode.c_cc[VMIN] = 1;
    mode.c_cc[VTIME] = 0;
    if (reads_interrupt_key) mode.c_cc[VINTR] = _POSIX_VDISABLE;
    tcsetattr(STDIN_FILENO, TCSANOW, &mode);
}

bool Terminal::stop_editing() {
    const vm::SpinGuard guard(lock_);
    const auto original = std::exchange(original_, std::nullopt);
    if (original) tcsetattr(STDIN_FILENO, TCSANOW, &*original);
    return original.has_value();
}

}  // namespace purlin::stdlib
