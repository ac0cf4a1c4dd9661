// The natives of purlin_stdio, which states what each does.

#include <fcntl.h>
#include <poll.h>

#include "channel/logs/line_format.hpp"
#include "channel/logs/log_natives.hpp"
#include "channel/logs/stream.hpp"
#include "channel/logs/write_all.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/os/signals.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

/// Output is formatted and written in pieces that stay in the processor's cache.
constexpr size_t piece_size = size_t{128} << 10;
constexpr int large_pipe = 1 << 20;

Term json_string(Process& self, Binary text) {
    ByteBuffer quoted;
    append_json_string(quoted, text.text());
    return self.heap().make_binary(quoted.text());
}

/// Gathers formatted lines, and writes them whole and in order to whichever descriptor they are for.
class ConsoleWriter {
public:
    explicit ConsoleWriter(const Runtime& runtime) : runtime_(runtime) { pending_.set_size(0); }

    void add(int descriptor, bool as_json, std::string_view prefix, std::string_view lines) {
        if (descriptor != descriptor_) flush();
        descriptor_ = descriptor;
        if (prefix.empty() && lines.size() >= piece_size / 4) {
            flush();
            write(lines);
            return;
        }
        const bool as_pages = !as_json && lines.size() >= piece_size / 4 && PipePages::suit(descriptor);
        if (as_pages) flush();
        while (!lines.empty() && error_ == 0) {
            // A long prefix on short lines multiplies their size.
            const size_t portion = piece_size / (1 + prefix.size() / 16);
            const size_t size =
                std::min(lines.find('\n', std::min(portion, lines.size()) - 1), lines.size() - 1) + 1;
            if (as_pages) {
                give_pages(prefix, lines.substr(0, size));
            } else if (as_json) {
                append_json_records(pending_, prefix, lines.substr(0, size));
            } else {
                append_labelled(pending_, prefix, lines.substr(0, size));
            }
            lines.remove_prefix(size);
            if (pending_.size() >= piece_size) flush();
        }
    }
    /// Returns the first errno, or 0.
    int flush() {
        write(pending_.text());
        pending_.set_size(0);
        return error_;
    }

private:
    void write(std::string_view bytes) {
        if (error_ == 0) error_ = write_all(runtime_, descriptor_, bytes);
    }

    void give_pages(std::string_view label, std::string_view lines) {
        static thread_local PipePages pages;
        append_labelled(pages, label, lines);
        error_ = pages.send(runtime_, descriptor_);
    }

    static thread_local inline ByteBuffer pending_;
    const Runtime& runtime_;
    int descriptor_ = STDOUT_FILENO;
    int error_ = 0;
};

Result write(Process& self, List pieces) {
    constexpr size_t max_prefix = 4096;
    ConsoleWriter writer(self.runtime());
    for (const Term term : pieces) {
        if (!term.is_tuple(4)) return badarg();
        const Tuple piece(term);
        const std::optional<Stream> stream = stream_named(piece[0]);
        if (!stream || !piece[2].is_binary() || !piece[3].is_binary()) return badarg();
        const Binary prefix(self.heap(), piece[2]);
        if (prefix.size() > max_prefix) return badarg();
        writer.add(descriptor_of(*stream), piece[1] == "json"_atom, prefix.text(),
                   Binary(self.heap(), piece[3]).text());
    }
    const int error = writer.flush();
    return error == 0 ? atom::ok : stdlib::posix_error(self.heap(), error);
}

Term read(Process& self, Binary start) {
    const size_t capacity = start.size() + 2 * piece_size;
    Ref<Buffer> buffer = Buffer::allocate(capacity);
    std::ranges::copy(start.bytes(), buffer->data());
    for (;;) {
        const ssize_t size = ::read(STDIN_FILENO, buffer->data() + start.size(), capacity - start.size());
        if (size == 0) return "eof"_atom;
        if (size > 0) {
            const size_t total = start.size() + static_cast<size_t>(size);
            // A few bytes must not keep a large buffer alive.
            return total < piece_size / 4 ? self.heap().make_binary(buffer->bytes().first(total))
                                          : self.heap().make_binary(std::move(buffer), 0, total);
        }
        if (errno == EAGAIN) {
            pollfd input{STDIN_FILENO, POLLIN, 0};
            ::poll(&input, 1, -1);
        } else if (errno != EINTR) {
            return stdlib::posix_error(self.heap(), errno);
        }
        if (self.runtime().halt_request()) return "eof"_atom;
    }
}

Result is_terminal(Process& /*self*/, Atom name) {
    const std::optional<Stream> stream = stream_named(name);
    return stream ? Term::boolean(::isatty(descriptor_of(*stream)) != 0) : badarg();
}

Term catch_interrupt(Process& self) {
    self.runtime().service<stdlib::OsSignals>().forward(SIGINT);
    return atom::ok;
}

Term enlarge_pipes(Process& /*self*/) {
    for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO}) ::fcntl(descriptor, F_SETPIPE_SZ, large_pipe);
    return atom::ok;
}

}  // namespace

void register_stdio_natives(NativeTable& table) {
    table.add<json_string>("purlin_stdio", "json_string");
    table.add<is_terminal>("purlin_stdio", "is_terminal");
    table.add<catch_interrupt>("purlin_stdio", "catch_interrupt");
    table.add<enlarge_pipes>("purlin_stdio", "enlarge_pipes");
    table.add_blocking<write>("purlin_stdio", "write");
    table.add_blocking<read>("purlin_stdio", "read");
}

}  // namespace purlin::channel
