#pragma once

#include <string>
#include <vector>

#include "vm/process/runtime.hpp"

namespace purlin::distribution {

enum class Role : uint8_t {
    member,  // stays: it keeps trying its seeds, and the others reconnect to it
    client,  // comes and goes: it needs every seed to answer at once
};

/// Paths of PEM files: all three, or none for plain TCP.
struct TlsFiles {
    std::string certificate;
    std::string key;
    std::string authority;
};

/// How a node joins a cluster; purlin_cluster:start/1 takes the same as a map.
struct ClusterSettings {
    /// Throws std::invalid_argument, saying what is malformed.
    void check() const;

    Role role = Role::member;
    /// NAME@HOST, NAME, or empty for a unique one.
    std::string name;
    /// Each NAME@HOST or NAME@HOST:PORT.
    std::vector<std::string> seeds;
    uint16_t port = 0;
    /// Tells this life of the node from earlier ones; 0 picks one.
    uint32_t creation = 0;
    /// Empty for find_cookie's.
    std::string cookie;
    TlsFiles tls;
};

/// What the host program gave a runtime before starting it. It keeps the cookie out of `init`'s arguments.
struct GivenSettings final : vm::Service {
    explicit GivenSettings(vm::Runtime& /*runtime*/) {}
    ClusterSettings value;
};

/// The flags for `init` that a node needs if purlin_cluster is to start it.
std::vector<std::string> cluster_kernel_arguments();

}  // namespace purlin::distribution
