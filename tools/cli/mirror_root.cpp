#include "tools/cli/mirror_root.hpp"

#include <unistd.h>

#include <filesystem>
#include <functional>

#include "vm/support/cache_folder.hpp"

namespace purlin::cli {
namespace {

namespace fs = std::filesystem;

bool mirrors(const fs::path& folder, const stdlib::Installation& otp) {
    std::error_code error;
    return fs::equivalent(folder / "lib", fs::path(otp.root) / "lib", error) &&
           fs::exists(folder / otp.erts_folder() / "bin/erlexec", error);
}

/// As tools/cmake/otp_root.cmake does for the library folder.
void lay_out(const fs::path& folder, const stdlib::Installation& otp, const fs::path& library) {
    const fs::path root = fs::absolute(otp.root);
    const std::string erts = otp.erts_folder();
    fs::create_directories(folder / "bin");
    fs::create_directories(folder / erts);
    for (const char* tool : {"erl", "erlc", "erlexec", "escript"})
        fs::create_symlink(library / "bin" / tool, folder / "bin" / tool);
    for (const char* tool : {"epmd", "erl_call", "heart", "run_erl", "to_erl"})
        fs::create_symlink(root / erts / "bin" / tool, folder / "bin" / tool);
    for (const std::string& entry : std::initializer_list<std::string>{
             "lib", "releases", "usr", erts + "/include", "bin/no_dot_erlang.boot", "bin/start.boot",
             "bin/start_clean.boot", "bin/start_sasl.boot"}) {
        if (fs::exists(root / entry)) fs::create_symlink(root / entry, folder / entry);
    }
    fs::create_symlink("../bin", folder / erts / "bin");
}

}  // namespace

std::string mirror_root(const stdlib::Installation& otp, const std::string& library_directory) {
    if (mirrors(library_directory, otp)) return library_directory;
    const std::string cache = vm::private_cache_folder();
    if (cache.empty()) return otp.root;
    const size_t identity = std::hash<std::string>()(library_directory + '\0' + otp.root);
    std::string folder = cache + "/" + otp.erts_folder() + "-" + std::to_string(identity);
    if (mirrors(folder, otp)) return folder;
    // Other nodes see the whole folder or none, and the first to finish wins.
    const std::string draft = folder + "." + std::to_string(getpid());
    std::error_code ignored;
    try {
        lay_out(draft, otp, library_directory);
        fs::rename(draft, folder);
    } catch (const fs::filesystem_error&) {
        fs::remove_all(draft, ignored);
    }
    return mirrors(folder, otp) ? folder : otp.root;
}

}  // namespace purlin::cli
