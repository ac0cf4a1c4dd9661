#pragma once

#include "distribution/node/connection.hpp"
#include "distribution/transport/stream.hpp"

namespace purlin::distribution {

/// Carries `connection` over `stream` from now on. False if the connection is not up, or has a carrier.
bool carry_over_socket(Connection& connection, std::unique_ptr<Stream> stream);

}  // namespace purlin::distribution
