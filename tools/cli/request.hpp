#pragma once

#include "tools/cli/cluster_options.hpp"

namespace purlin::cli {

/// In this form, `init` can neither take a value for a flag nor decode it.
std::string in_hexadecimal(const std::string& value);

/// A parsed command line on its way to the Erlang module that carries it out, whose `main/1` gets it as a
/// map. Text arrives as a binary of the same bytes, whatever they are.
class Request {
public:
    void atom(const std::string& key, const std::string& value) { add(key, "atom", value); }
    void flag(const std::string& key, bool value) { atom(key, value ? "true" : "false"); }
    void integer(const std::string& key, int64_t value) { add(key, "integer", std::to_string(value)); }
    /// Empty text is left out.
    void text(const std::string& key, const std::string& value);
    void texts(const std::string& key, const Arguments& values);
    /// For `purlin_request:decode/1`.
    const Arguments& words() const { return words_; }

    /// Whether OTP's kernel application runs. Without it there are no other nodes, ports or I/O servers.
    enum class Boot : uint8_t { whole, bare };
    /// A node that calls `main/1`, and exits with the status that it returns.
    NodePlan plan(const std::string& module, Boot boot = Boot::whole) const;
    /// Runs a node as a client of the cluster, if there is one, and returns the status that `main/1` does.
    int run(const std::string& module, const ClusterOptions& cluster) const;

private:
    void add(const std::string& key, const char* type, const std::string& value);

    Arguments words_;
};

}  // namespace purlin::cli
