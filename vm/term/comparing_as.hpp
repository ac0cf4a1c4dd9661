#pragma once

#include "vm/support/release.hpp"

namespace purlin::vm {

class Runtime;

/// How many bits of a local pid's number the wire format calls its number; the rest are its serial.
inline constexpr unsigned pid_low_bits = 15;

/// While it lives, `compare` on this thread sorts local pids, ports and references under the name of one
/// node.
class ComparingAs {
public:
    explicit ComparingAs(const Runtime& node);
    ~ComparingAs();
    ComparingAs(const ComparingAs&) = delete;
    ComparingAs& operator=(const ComparingAs&) = delete;

private:
    const Runtime* outer_;
};

/// Whose rules equality and the size of integers follow on this thread: the node's that it is comparing as,
/// or, on a thread of a host program or a NIF library, the newest node's.
Release release_of_terms();
void set_default_release(Release release);

}  // namespace purlin::vm
