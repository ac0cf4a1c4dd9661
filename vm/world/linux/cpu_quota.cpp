#include "vm/world/linux/cpu_quota.hpp"

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <sstream>

namespace purlin::vm {
namespace {

using Quota = std::optional<unsigned>;

Quota least(Quota one, Quota other) { return one && other ? std::min(one, other) : one ? one : other; }

bool lists_cpu(const std::string& names) { return (',' + names + ',').contains(",cpu,"); }

/// mountinfo writes a space or a backslash as a backslash and three octal digits.
std::string unescaped(std::string path) {
    for (size_t at = path.find('\\'); at != std::string::npos && at + 3 < path.size();
         at = path.find('\\', at + 1))
        path.replace(at, 4, 1, static_cast<char>(std::strtol(path.substr(at + 1, 3).c_str(), nullptr, 8)));
    return path;
}

/// A group without a quota says `max` in version 2, and -1 in version 1.
Quota quota_of_group(const std::string& folder, bool is_version_2) {
    int64_t time = 0;
    int64_t period = 0;
    if (is_version_2) {
        std::ifstream(folder + "/cpu.max") >> time >> period;
    } else {
        std::ifstream(folder + "/cpu.cfs_quota_us") >> time;
        std::ifstream(folder + "/cpu.cfs_period_us") >> period;
    }
    if (time <= 0 || period <= 0) return std::nullopt;
    return static_cast<unsigned>(std::clamp<int64_t>(time / period, 1, INT32_MAX));
}

/// The path of this process's group, from lines of NUMBER:CONTROLLERS:PATH.
std::string own_group(const std::string& root, bool is_version_2) {
    std::ifstream file(root + "/proc/self/cgroup");
    std::string number, controllers, path;
    while (std::getline(file, number, ':') && std::getline(file, controllers, ':') &&
           std::getline(file, path)) {
        if (is_version_2 ? controllers.empty() : lists_cpu(controllers)) return path;
    }
    return "";
}

/// `line` is of mountinfo: ID PARENT DEVICE TOP MOUNT_POINT OPTIONS... - TYPE SOURCE OPTIONS
Quota quota_under_mount(const std::string& root, const std::string& line) {
    const size_t dash = line.find(" - cgroup");
    if (dash == std::string::npos) return std::nullopt;
    std::string skipped, top, mount_point, type, options;
    std::istringstream(line) >> skipped >> skipped >> skipped >> top >> mount_point;
    std::istringstream(line.substr(dash)) >> skipped >> type >> skipped >> options;
    const bool is_version_2 = type == "cgroup2";
    if (!is_version_2 && !lists_cpu(options)) return std::nullopt;

    // A container is often shown only its own part of the tree, which starts at `top`.
    top = top == "/" ? "" : unescaped(top);
    std::string group = own_group(root, is_version_2);
    group = group.starts_with(top + '/') && !group.starts_with("/..") ? group.substr(top.size()) : "";
    const std::string folder = root + unescaped(mount_point);
    Quota quota = quota_of_group(folder, is_version_2);
    for (; group.size() > 1; group.resize(group.rfind('/')))
        quota = least(quota, quota_of_group(folder + group, is_version_2));
    return quota;
}

}  // namespace

std::optional<unsigned> read_cpu_quota(const std::string& root) {
    std::ifstream mounts(root + "/proc/self/mountinfo");
    Quota quota;
    for (std::string line; std::getline(mounts, line);) quota = least(quota, quota_under_mount(root, line));
    return quota;
}

}  // namespace purlin::vm
