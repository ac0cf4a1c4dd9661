#include "stdlib/otp/installation.hpp"

#include <unistd.h>

#include <charconv>
#include <cstring>
#include <filesystem>
#include <ranges>

#include "stdlib/otp/shim.hpp"
#include "vm/support/environment.hpp"

namespace purlin::stdlib {
namespace {

namespace fs = std::filesystem;
using vm::Release;

/// The latest, as an upgrade in place leaves the earlier ones. Empty if `root` has none.
std::string erts_version_in(const fs::path& root) {
    constexpr std::string_view prefix = "erts-";
    std::string latest;
    std::error_code error;
    for (fs::directory_iterator entry(root / "lib", error); !error && entry != fs::directory_iterator();
         entry.increment(error)) {
        const std::string name = entry->path().filename();
        if (!name.starts_with(prefix) || access((entry->path() / "ebin/init.beam").c_str(), F_OK) != 0)
            continue;
        if (strverscmp(name.c_str() + prefix.size(), latest.c_str()) > 0) latest = name.substr(prefix.size());
    }
    return latest;
}

/// Empty if `program` is Purlin's own, or leads to no OTP.
std::string root_behind(const fs::path& program) {
    std::error_code error;
    const fs::path real = fs::canonical(program, error);
    if (error || !fs::is_regular_file(real, error)) return {};
    if (real.filename() == "purlin" || fs::equivalent(real, "/proc/self/exe", error)) return {};
    // OTP keeps one `erl` in its bin, and another in that of its erts.
    const fs::path above = real.parent_path().parent_path();
    const fs::path root = above.filename().native().starts_with("erts-") ? above.parent_path() : above;
    return erts_version_in(root).empty() ? ask_shim_for_root(program) : root.native();
}

std::string root_on_path() {
    const std::string path = vm::environment_variable("PATH");
    for (const auto folder : std::views::split(path, ':')) {
        const fs::path program = fs::path(std::string_view(folder)) / "erl";
        if (folder.empty() || access(program.c_str(), X_OK) != 0) continue;
        if (std::string root = root_behind(program); !root.empty()) return root;
    }
    return {};
}

}  // namespace

Installation Installation::at(const std::string& root) {
    const std::string range =
        "OTP " + std::to_string(Release::oldest) + " to " + std::to_string(Release::newest);
    const std::string choose =
        "put the bin folder of one of " + range + " first in PATH, or set PURLIN_OTP_ROOT to its root";
    const std::string version = erts_version_in(root);
    unsigned major = 0;
    if (std::from_chars(version.data(), version.data() + version.size(), major).ec != std::errc())
        throw std::runtime_error("there is no Erlang/OTP in " + root +
                                 "; install it (on Debian 12: apt install erlang-nox), " + choose);
    const Release release = Release::of_erts(major);
    const std::string found = "the Erlang/OTP in " + root + " is release " + std::to_string(release.number) +
                              " (erts " + version + "), but this Purlin runs " + range;
    if (release.number > Release::newest) throw std::runtime_error(found + "; upgrade Purlin, " + choose);
    if (release.number < Release::oldest)
        throw std::runtime_error(found + "; install a later one (on Debian 12: apt install erlang-nox), " +
                                 choose);
    return {root, version, release};
}

Installation Installation::find() {
    if (is_asked_as_shim()) throw std::runtime_error("this `erl` leads back to Purlin");
    std::string root = vm::environment_variable("PURLIN_OTP_ROOT");
    if (root.empty()) root = root_on_path();
    return at(root.empty() ? PURLIN_OTP_ROOT : root);
}

}  // namespace purlin::stdlib
