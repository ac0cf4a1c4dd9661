#include "tools/cli/request.hpp"

namespace purlin::cli {

void Request::text(const std::string& key, const std::string& value) {
    if (!value.empty()) add(key, "text", value);
}

void Request::texts(const std::string& key, const Arguments& values) {
    for (const std::string& value : values) add(key, "element", value);
}

std::string in_hexadecimal(const std::string& value) {
    constexpr std::string_view digits = "0123456789ABCDEF";
    std::string word;
    for (const unsigned char byte : value) word += {digits[byte >> 4], digits[byte & 15]};
    return word;
}

void Request::add(const std::string& key, const char* type, const std::string& value) {
    words_.push_back(key + ':' + type + ':' + in_hexadecimal(value));
}

NodePlan Request::plan(const std::string& module, Boot boot) const {
    NodePlan plan{.arguments = log_to_stderr_flags(), .reads_erl_flags = false, .exports_variables = false};
    plan.has_kernel = boot == Boot::whole;
    if (plan.has_kernel)
        append(plan.arguments,
               {"-noinput", "-boot", "no_dot_erlang", "-run", "purlin_request", "run", module});
    else
        append(plan.arguments,
               {"-boot", command_runtime_options().library_directory + "/bare", "-purlin_request", module});
    append(plan.arguments, words_);
    return plan;
}

int Request::run(const std::string& module, const ClusterOptions& cluster) const {
    NodePlan client = plan(module);
    cluster.apply(client, ClusterRole::client);
    return run_node(client);
}

}  // namespace purlin::cli
