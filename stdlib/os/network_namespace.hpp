#pragma once

#include <fcntl.h>
#include <sched.h>

#include <cerrno>
#include <string>

#include "vm/support/descriptor.hpp"

namespace purlin::stdlib {

/// Calls `work` with this thread in the network namespace at `path`, or where it is if that is empty.
/// Afterwards errno is as `work` left it, or says why it could not be called.
template <typename Work>
void in_network_namespace(const std::string& path, Work&& work) {
    if (path.empty()) return work();
    const vm::Descriptor home(open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
    const vm::Descriptor target(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!home || !target || setns(target.get(), CLONE_NEWNET) != 0) return;
    work();
    const int error = errno;
    setns(home.get(), CLONE_NEWNET);
    errno = error;
}

}  // namespace purlin::stdlib
