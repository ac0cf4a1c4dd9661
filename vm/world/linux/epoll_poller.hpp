#pragma once

#include <memory>

#include "vm/world/poller.hpp"

namespace purlin::vm {

/// Throws std::system_error if there are no descriptors left for it.
std::unique_ptr<Poller> make_epoll_poller();

}  // namespace purlin::vm
