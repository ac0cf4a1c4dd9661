#include "stdlib/system/dump_file.hpp"

#include <algorithm>
#include <system_error>

#include "vm/term/print.hpp"

namespace purlin::stdlib {
using namespace vm;

void DumpFile::line(std::string_view text) {
    constexpr size_t buffer_bytes = size_t{64} << 10;
    if (written_ + buffer_.size() + text.size() >= limits_.bytes) cut_short("CRASH DUMP SIZE LIMIT REACHED");
    buffer_ += text;
    std::replace_if(
        buffer_.end() - std::ssize(text), buffer_.end(), [](char c) { return c == '\n' || c == '\r'; }, ' ');
    buffer_ += '\n';
    if (buffer_.size() < buffer_bytes) return;
    write_out();
    if (runtime_.now() > limits_.deadline) cut_short("CRASH DUMP TIME LIMIT REACHED");
}

void DumpFile::heading(std::string_view kind, Term subject) {
    line("=" + std::string(kind) + ":" + to_string(subject));
}

void DumpFile::field(std::string_view label, std::string_view value) {
    line(std::string(label) + ": " + std::string(value));
}

void DumpFile::field(std::string_view label, Term value) {
    constexpr size_t max_bytes = 4096;
    field(label, to_string(value, max_bytes));
}

void DumpFile::finish(std::string_view last_line) {
    (buffer_ += last_line) += '\n';
    write_out();
}

void DumpFile::write_out() {
    for (std::string_view rest = buffer_; !rest.empty();) {
        const ssize_t count = write(file_.get(), rest.data(), rest.size());
        if (count < 0 && errno != EINTR) throw CutShort{std::generic_category().message(errno)};
        rest.remove_prefix(std::max<ssize_t>(count, 0));
    }
    written_ += buffer_.size();
    buffer_.clear();
}

void DumpFile::cut_short(const std::string& why) {
    finish("=abort:" + why);
    throw CutShort{why};
}

}  // namespace purlin::stdlib
