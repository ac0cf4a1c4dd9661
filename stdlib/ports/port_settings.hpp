#pragma once

#include <optional>
#include <string>
#include <vector>

#include "stdlib/os/native_text.hpp"

namespace purlin::stdlib {

/// The second argument of open_port/2.
struct PortSettings {
    /// Nothing if `list` is not a list of valid settings.
    static std::optional<PortSettings> parse(const NativeText& text, vm::Term list);

    bool reads = true;
    bool writes = true;
    bool binary = false;
    bool reports_eof = false;
    size_t header_bytes = 0;  // of a packet's length; 0 for a stream
    size_t max_line = 0;      // 0 unless input is split into lines
    bool parallelism = false;
    // Senders wait from when the queue passes the high mark until it is back under the low one.
    size_t low_mark = size_t{16} << 10;
    size_t high_mark = size_t{64} << 10;

    // For a program.
    bool reports_exit = false;
    bool uses_stdio = true;
    bool stderr_to_stdout = false;
    std::string directory;
    std::optional<std::string> program_name;
    std::optional<std::vector<std::string>> arguments;
    std::vector<std::pair<std::string, std::optional<std::string>>> variables;
};

}  // namespace purlin::stdlib
