#include "vm/world/linux/cpu_quota.hpp"

#include <catch2/catch.hpp>
#include <cstdlib>
#include <filesystem>
#include <fstream>

namespace purlin::vm {
namespace {

/// The quota of a machine that has only these files; 0 for none.
unsigned quota_with(std::initializer_list<std::pair<const char*, const char*>> files) {
    std::string root = std::filesystem::temp_directory_path() / "purlin-quota-XXXXXX";
    REQUIRE(mkdtemp(root.data()));
    for (const auto& [name, content] : files) {
        const std::filesystem::path path = root + name;
        std::filesystem::create_directories(path.parent_path());
        std::ofstream(path) << content;
    }
    const unsigned quota = read_cpu_quota(root).value_or(0);
    std::filesystem::remove_all(root);
    return quota;
}

unsigned version_2_quota(const char* parent, const char* own) {
    return quota_with({{"/proc/self/mountinfo",
                        "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
                        "30 20 0:26 / /groups rw shared:4 - cgroup2 cgroup2 rw\n"},
                       {"/proc/self/cgroup", "0::/pod/node\n"},
                       {"/groups/pod/cpu.max", parent},
                       {"/groups/pod/node/cpu.max", own}});
}

unsigned version_1_quota(const char* time) {
    return quota_with({{"/proc/self/mountinfo",
                        "31 20 0:27 /box/1 /sets rw - cgroup cgroup rw,cpuset\n"
                        "32 20 0:28 /box/1 /cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n"
                        "33 20 0:29 / /unified rw - cgroup2 cgroup2 rw\n"},
                       {"/proc/self/cgroup", "3:cpuset:/elsewhere\n2:cpu,cpuacct:/box/1/node\n0::/\n"},
                       {"/cpu time/node/cpu.cfs_quota_us", time},
                       {"/cpu time/node/cpu.cfs_period_us", "50000\n"}});
}

TEST_CASE("a quota is rounded down to whole processors, and is at least one") {
    CHECK(version_2_quota("max 100000\n", "250000 100000\n") == 2);
    CHECK(version_2_quota("max 100000\n", "10000 100000\n") == 1);
}

TEST_CASE("the least quota of a group and those above it counts") {
    CHECK(version_2_quota("300000 100000\n", "max 100000\n") == 3);
    CHECK(version_2_quota("300000 100000\n", "800000 100000\n") == 3);
    CHECK(version_2_quota("800000 100000\n", "400000 100000\n") == 4);
}

TEST_CASE("a version 1 group is found under the part of the tree that is mounted") {
    CHECK(version_1_quota("200000\n") == 4);
}

TEST_CASE("there is no quota if none is set, or the files are missing or damaged") {
    CHECK(version_2_quota("max 100000\n", "max 100000\n") == 0);
    CHECK(version_1_quota("-1\n") == 0);
    CHECK(version_2_quota("", "100000 0\n") == 0);
    CHECK(quota_with({}) == 0);
    CHECK(quota_with({{"/proc/self/mountinfo", " - cgroup2\n"}, {"/proc/self/cgroup", "::"}}) == 0);
}

}  // namespace
}  // namespace purlin::vm
