#pragma once

#include "stdlib/ports/drivers.hpp"
#include "stdlib/ports/wire.hpp"

// The drivers behind dbg:trace_port/2. Each command, which is a trace message in the external format, becomes
// one record.

namespace purlin::stdlib {

inline std::string trace_record_header(size_t size) { return '\0' + big_endian(4, size); }
/// Stands for records that there was no room for.
inline std::string trace_drop_record(size_t count) { return '\1' + big_endian(4, count); }

/// `command` is "trace_file_drv [w BYTES FILES MILLISECONDS STEM_LENGTH] n PATH".
std::shared_ptr<Port> make_trace_file_port(vm::Runtime& runtime, const std::string& command,
                                           const PortSettings& settings);
/// `command` is "trace_ip_drv PORT QUEUE_LENGTH FLAGS".
std::shared_ptr<Port> make_trace_ip_port(vm::Runtime& runtime, const std::string& command,
                                         const PortSettings& settings);

}  // namespace purlin::stdlib
