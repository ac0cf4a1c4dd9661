#include <fcntl.h>
#include <sys/ioctl.h>

#include "stdlib/os/environment.hpp"
#include "stdlib/os/signals.hpp"
#include "stdlib/ports/stream_port.hpp"
#include "stdlib/terminal/screen_line.hpp"
#include "stdlib/terminal/terminal.hpp"
#include "stdlib/terminal/terminal_port.hpp"
#include "vm/term/iodata.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// The first byte of each command from user_drv.
enum class Edit : uint8_t { put, move, insert, erase, beep, put_and_confirm };
constexpr uint32_t get_unicode = get_window_size + 1;
constexpr uint32_t set_unicode = get_window_size + 2;

/// By the locale's name, since the terminal does not care whether that locale is installed here.
bool expects_utf8(Environment& environment) {
    for (const char* variable : {"LC_ALL", "LC_CTYPE", "LANG"}) {
        const std::string locale = environment.get(variable).value_or("");
        if (!locale.empty()) return locale.contains("UTF") || locale.contains("utf");
    }
    return false;
}

/// `tty_sl`: gives user_drv the keys as UTF-8, and shows its edits.
class TerminalPort final : public StreamPort {
public:
    using StreamPort::StreamPort;

    Result start(Process& /*opener*/) override {
        line_.unicode = expects_utf8(runtime().service<Environment>());
        reader.reset(Descriptor(fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 3)));
        writer.reset(output.borrow(STDOUT_FILENO));
        terminal().start_editing();
        runtime().service<OsSignals>().handle(
            SIGCONT, guarded([this] {
                if (is_open())
                    terminal().start_editing();  // the user's shell resets the mode of a stopped job
            }));
        start_reading();
        return id();
    }

    Term control(Process& caller, uint32_t operation, std::string_view data) override {
        if (operation == get_window_size) return window_size_reply(caller.heap(), STDOUT_FILENO);
        if (operation != get_unicode && operation != set_unicode) return Term::nil();
        const Term former = Term::small(line_.unicode);
        if (operation == set_unicode && !data.empty()) line_.unicode = data[0] != 0;
        return caller.heap().make_list({former});
    }

private:
    Terminal& terminal() const { return runtime().service<Terminal>(); }

    void on_command(Term /*caller*/, Term data, size_t /*size*/) override {
        const std::string bytes = iodata_to_string(data).value_or("");
        if (bytes.empty() || !writer) return;
        if (winsize window{}; ioctl(writer.get(), TIOCGWINSZ, &window) == 0 && window.ws_col != 0)
            line_.columns = window.ws_col;
        const auto edit = static_cast<Edit>(bytes[0]);
        const std::string_view text = std::string_view(bytes).substr(1);
        const auto count =
            static_cast<int16_t>(text.size() < 2 ? 0 : read_bits(as_bytes(text).data(), 0, 16));
        switch (edit) {
            case Edit::put:
            case Edit::put_and_confirm: line_.put(text); break;
            case Edit::move: line_.move(count); break;
            case Edit::insert: line_.insert(text); break;
            case Edit::erase: line_.erase(count); break;
            case Edit::beep: output.queue.append("\a"); break;
        }
        output.queue.append(line_.take_output());
        send_output();
        if (Heap heap; edit == Edit::put_and_confirm) tell_owner(heap, atom::ok);
    }

    void on_input(std::string_view bytes) override {
        constexpr size_t longest_character = 4;
        unfinished_ += bytes;
        std::string keys;
        auto rest = as_bytes(unfinished_);
        while (!rest.empty()) {
            const DecodedCharacter next = line_.unicode ? decode_utf8(rest) : DecodedCharacter{rest[0], 1};
            if (next.size == 0 && rest.size() < longest_character && rest.back() > INT8_MAX) break;
            append_utf8(keys, next.size != 0 ? next.code_point : rest[0]);
            rest = rest.subspan(std::max(next.size, 1U));
        }
        unfinished_.erase(0, unfinished_.size() - rest.size());
        if (!keys.empty()) StreamPort::on_input(keys);
    }

    /// A terminal that hangs up reports an error and not an end.
    void on_input_end(int /*error*/) override { StreamPort::on_input_end(0); }

    void on_close() override {
        terminal().stop_editing();
        StreamPort::on_close();
    }

    ScreenLine line_;
    std::string unfinished_;  // the start of a character
};

}  // namespace

std::shared_ptr<Port> make_terminal_port(Runtime& runtime, const std::string& command,
                                         const PortSettings& settings) {
    const std::string kind = runtime.service<Environment>().get("TERM").value_or("");
    if (!can_edit_lines(kind.c_str())) return nullptr;
    return std::make_shared<TerminalPort>(runtime, command, settings);
}

}  // namespace purlin::stdlib
