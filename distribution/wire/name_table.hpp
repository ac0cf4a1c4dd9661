#pragma once

#include <map>
#include <string>

#include "distribution/wire/wire_reader.hpp"
#include "vm/support/byte_buffer.hpp"

namespace purlin::distribution {

/// What epmd knows and says: the port of each node on this host. It does no I/O.
class NameTable {
public:
    static constexpr size_t max_names = 4096;

    struct Answer {
        /// Empty for a request that deserves none.
        vm::ByteBuffer reply;
        /// A name that the client now holds, until it hangs up and `release` is called.
        std::string registered;
    };

    NameTable(uint16_t own_port, uint32_t first_creation) : own_port_(own_port), creation_(first_creation) {}

    /// `request` is without its length. Anyone may register, so serve it on loopback only.
    Answer answer(Bytes request);
    void release(const std::string& name) { nodes_.erase(name); }

private:
    Answer add(Bytes description);

    uint16_t own_port_;
    uint32_t creation_;
    /// A lookup repeats the very bytes that the node registered with, which start with its port.
    std::map<std::string, std::string, std::less<>> nodes_;
};

}  // namespace purlin::distribution
