#include "tools/cli/request.hpp"

namespace purlin::cli {

void Request::text(const std::string& key, const std::string& value) {
    if (!value.empty()) add(key, "text", value);
}

void Request::texts(const std::string& key, const Arguments& values) {
    for (const std::string& value : values) add(key, "element", value);
}

// In hexadecimal, `init` can neither take a value for a flag nor decode it.
void Request::add(const std::string& key, const char* type, const std::string& value) {
    constexpr std::string_view digits = "0123456789ABCDEF";
    std::string word = key + ':' + type + ':';
    for (const unsigned char byte : value) word += {digits[byte >> 4], digits[byte & 15]};
    words_.push_back(std::move(word));
}

int Request::run(const std::string& module, const ClusterOptions& cluster) const {
    NodePlan plan{.arguments = log_to_stderr_flags(), .reads_erl_flags = false};
    append(plan.arguments, {"-noinput", "-boot", "no_dot_erlang", "-run", "purlin_request", "run", module});
    append(plan.arguments, words_);
    cluster.apply(plan, ClusterRole::client);
    return run_node(plan);
}

}  // namespace purlin::cli
