#pragma once

#include <optional>
#include <string>

#include "vm/process/runtime.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

/// The text of a crash dump on its way to a file.
class DumpFile {
public:
    struct Limits {
        size_t bytes = SIZE_MAX;
        vm::Nanoseconds deadline = vm::never;
    };
    /// Thrown when no more can be written. The file has then been ended.
    struct CutShort {
        std::string why;
    };

    DumpFile(vm::Runtime& runtime, vm::Descriptor file, Limits limits)
        : runtime_(runtime), file_(std::move(file)), limits_(limits) {}

    /// A line break within `text` becomes a space, so that no name or slogan can pass for a heading.
    void line(std::string_view text);
    void heading(std::string_view kind, vm::Term subject);
    void field(std::string_view label, std::string_view value);
    void field(std::string_view label, vm::Term value);
    void field(std::string_view label, size_t value) { field(label, std::to_string(value)); }
    /// Writes the last line, whatever the limits.
    void finish(std::string_view last_line);

    vm::Runtime& runtime() const { return runtime_; }

private:
    void write_out();
    [[noreturn]] void cut_short(const std::string& why);

    vm::Runtime& runtime_;
    vm::Descriptor file_;
    Limits limits_;
    std::string buffer_;
    size_t written_ = 0;
};

/// A process's summary.
void dump_process(DumpFile& file, vm::Process& process);
/// Its stack, messages and dictionary, with all that they refer to.
void dump_process_terms(DumpFile& file, vm::Process& process);

}  // namespace purlin::stdlib
