#include "tools/cli/cluster_options.hpp"

#include "distribution/cluster/cookie.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::cli {

ClusterOptions::ClusterOptions(Options& options) {
    options.text("--name", settings_.name, "NAME@HOST",
                 "this node's name; it listens on the address of HOST");
    options.texts("--join", settings_.seeds, "NODE",
                  "a node to connect to: NAME@HOST, or NAME@HOST:PORT to do without epmd (repeatable)");
    options.integer("--port", port_, 1, UINT16_MAX, "PORT", "listen on this port, and need no epmd");
    options.text("--cookie-file", cookie_file_, "FILE",
                 "holds the cluster's secret (default: $PURLIN_COOKIE, else ~/.erlang.cookie)");
    options.text("--tls-cert", settings_.tls.certificate, "FILE", "this node's certificate, for mutual TLS");
    options.text("--tls-key", settings_.tls.key, "FILE", "the certificate's private key");
    options.text("--tls-ca", settings_.tls.authority, "FILE", "the authority that signs every node");
}

void ClusterOptions::apply(NodePlan& plan, ClusterRole role) const {
    distribution::ClusterSettings settings = settings_;
    settings.role = role;
    settings.port = static_cast<uint16_t>(port_);
    try {
        settings.check();
    } catch (const std::invalid_argument& problem) {
        throw UsageError(problem.what());
    }
    if (role == ClusterRole::client && !wanted() && starts_at_boot_) return;
    vm::LinuxWorld world;  // the node has none yet
    settings.cookie = distribution::find_cookie(world, cookie_file_);

    Arguments start = distribution::cluster_kernel_arguments();
    if (starts_at_boot_) append(start, {"-s", "purlin_cluster", "boot"});
    plan.arguments.insert(plan.arguments.begin(), start.begin(), start.end());
    plan.prepare = [settings = std::move(settings), then = std::move(plan.prepare)](vm::Runtime& runtime) {
        runtime.service<distribution::GivenSettings>().value = settings;
        if (then) then(runtime);
    };
}

Arguments log_to_stderr_flags() {
    return {"-kernel", "logger",
            "[{handler, default, logger_std_h, #{config => #{type => standard_error},"
            " formatter => {logger_formatter, #{template => [\"purlin: \", msg, \"\\n\"]}}}}]"};
}

}  // namespace purlin::cli
