#pragma once

#include <cstddef>
#include <cstdint>

/// What a node and its keeper say to each other, one struct to a packet of a Unix socket.
namespace purlin::stdlib::keeper_protocol {

/// The keeper's end of the socket.
inline constexpr int socket_descriptor = 3;
inline constexpr size_t max_child_descriptors = 8;

/// A start comes with descriptors: a file of strings, the node's working directory, and then those of the
/// child. The strings each end in a NUL: the program, the directory, the arguments, the environment.
struct Request {
    enum class Kind : uint8_t { start, signal };
    static constexpr size_t max_descriptors = 2 + max_child_descriptors;

    uint64_t id;
    int32_t pid;
    int32_t signal;
    uint32_t argument_count;
    Kind kind;
    bool takes_terminal;
    bool dies_with_node;
};

struct Report {
    enum class Kind : uint8_t { started, bad_program, bad_directory, exited };

    uint64_t id;
    int32_t value;  // the pid, the errno or the exit status
    Kind kind;
};

}  // namespace purlin::stdlib::keeper_protocol
