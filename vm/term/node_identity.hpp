#pragma once

#include <atomic>

#include "vm/support/release.hpp"
#include "vm/term/atom.hpp"

namespace purlin::vm {

/// How many bits of a local pid's number the wire format calls its number; the rest are its serial.
inline constexpr unsigned pid_low_bits = 15;

struct NodeName {
    Term name;
    uint32_t creation;
};

/// What terms depend on in the node that holds them: whose its pids are, and which release's rules they
/// follow.
class NodeIdentity {
public:
    explicit NodeIdentity(Release release);

    Release release() const { return release_; }
    NodeName name() const {
        const uint64_t packed = name_.load(std::memory_order_acquire);
        return {Term::atom_at(packed >> 32), static_cast<uint32_t>(packed)};
    }
    void rename(NodeName node) { name_ = node.name.payload() << 32 | node.creation; }

    /// The node that this thread works for, or null.
    static const NodeIdentity* current();
    /// That node's release; on a thread of a host program or a NIF library, the newest node's.
    static Release current_release();

private:
    Release release_;
    std::atomic<uint64_t> name_ = 0;  // the atom's index above the creation
};

/// While it lives, this thread works for one node.
class WorkingFor {
public:
    explicit WorkingFor(const NodeIdentity& node);
    ~WorkingFor();
    WorkingFor(const WorkingFor&) = delete;
    WorkingFor& operator=(const WorkingFor&) = delete;

private:
    const NodeIdentity* outer_;
};

}  // namespace purlin::vm
