#pragma once

#include "distribution/wire/control.hpp"

namespace purlin::distribution {

class Connection;

/// Turns a peer's control message into a signal for a local process, or answers it if there is none.
void act_on_incoming(Connection& connection, const Control& control);

}  // namespace purlin::distribution
