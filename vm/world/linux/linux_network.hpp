#pragma once

#include "vm/world/network.hpp"

namespace purlin::vm {

/// TCP.
class LinuxNetwork : public Network {
public:
    OrErrno<std::unique_ptr<NetworkSocket>> listen(const NetworkAddress& address) override;
    OrErrno<std::unique_ptr<NetworkSocket>> connect(const NetworkAddress& address) override;
    std::optional<std::string> look_up(const std::string& host, Family family) override;
    OrErrno<std::string> source_toward(const std::string& ip) override;
};

}  // namespace purlin::vm
