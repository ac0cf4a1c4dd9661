#include "stdlib/ports/port_settings.hpp"

#include <algorithm>

#include "vm/term/atom.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr size_t default_max_line = 512;

bool read_flag(PortSettings& settings, Term flag) {
    if (flag == "in"_atom) return settings.reads = true;
    if (flag == "out"_atom) return settings.writes = true;
    if (flag == "binary"_atom) return settings.binary = true;
    if (flag == "eof"_atom) return settings.reports_eof = true;
    if (flag == "exit_status"_atom) return settings.reports_exit = true;
    if (flag == "stderr_to_stdout"_atom) return settings.stderr_to_stdout = true;
    if (flag == "line"_atom) return (settings.max_line = default_max_line) != 0;
    if (flag == "use_stdio"_atom || flag == "nouse_stdio"_atom)
        settings.uses_stdio = flag == "use_stdio"_atom;
    else if (flag == "stream"_atom)
        settings.header_bytes = 0;
    else
        return flag == "hide"_atom || flag == "overlapped_io"_atom;  // which matter only on Windows
    return true;
}

bool read_arguments(PortSettings& settings, const NativeText& text, Term list) {
    if (!list_length(list)) return false;
    auto& arguments = settings.arguments.emplace();
    for (const Term argument : List(list)) {
        auto bytes = text.encode(argument);
        if (!bytes) return false;
        arguments.push_back(std::move(*bytes));
    }
    return true;
}

bool read_variables(PortSettings& settings, const NativeText& text, Term list) {
    if (!list_length(list)) return false;
    for (const Term pair : List(list)) {
        if (!pair.is_tuple(2) || !Tuple(pair)[0].is_list()) return false;
        const auto name = text.encode(Tuple(pair)[0]);
        const Term value = Tuple(pair)[1];
        const bool unsets = value == atom::false_ || value.is_nil();
        const auto bytes = value.is_cons() ? text.encode(value) : std::nullopt;
        if (!name || name->contains('=') || (!unsets && !bytes)) return false;
        settings.variables.emplace_back(*name, bytes);
    }
    return true;
}

/// Reads `disabled` or {Low, High}.
bool read_marks(Term marks, size_t& low, size_t& high) {
    if (marks == "disabled"_atom) return (low = high = SIZE_MAX) != 0;
    const auto is_mark = [](Term mark) { return mark.is_small() && mark.small_value() > 0; };
    if (!marks.is_tuple(2) || !is_mark(Tuple(marks)[0]) || !is_mark(Tuple(marks)[1])) return false;
    high = static_cast<size_t>(Tuple(marks)[1].small_value());
    low = std::min(high, static_cast<size_t>(Tuple(marks)[0].small_value()));
    return true;
}

bool read_pair(PortSettings& settings, const NativeText& text, Term key, Term value) {
    const size_t number =
        value.is_small() && value.small_value() > 0 ? static_cast<size_t>(value.small_value()) : 0;
    if (key == "packet"_atom) {
        settings.header_bytes = number;
        return number == 1 || number == 2 || number == 4;
    }
    if (key == "line"_atom) return (settings.max_line = number) != 0;
    if (key == "args"_atom) return read_arguments(settings, text, value);
    if (key == "env"_atom) return read_variables(settings, text, value);
    if (key == "arg0"_atom) return (settings.program_name = text.encode(value)).has_value();
    if (key == "cd"_atom) {
        const auto directory = text.encode(value);
        settings.directory = directory.value_or("");
        return directory.has_value();
    }
    if (key == "busy_limits_port"_atom) return read_marks(value, settings.low_mark, settings.high_mark);
    // A port handles each command at once, so it has no queue of them to limit.
    if (size_t unused = 0; key == "busy_limits_msgq"_atom) return read_marks(value, unused, unused);
    if (key != "parallelism"_atom) return false;
    settings.parallelism = value == atom::true_;
    return value.is_boolean();
}

}  // namespace

std::optional<PortSettings> PortSettings::parse(const NativeText& text, Term list) {
    if (!list_length(list)) return std::nullopt;
    PortSettings settings{.reads = false, .writes = false};
    for (const Term setting : List(list)) {
        const bool valid = setting.is_tuple(2)
                               ? read_pair(settings, text, Tuple(setting)[0], Tuple(setting)[1])
                               : read_flag(settings, setting);
        if (!valid) return std::nullopt;
    }
    if (!settings.reads && !settings.writes) settings.reads = settings.writes = true;
    if (settings.header_bytes != 0 && settings.max_line != 0) return std::nullopt;
    return settings;
}

}  // namespace purlin::stdlib
