#include "vm/support/cache_folder.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "vm/support/environment.hpp"

namespace purlin::vm {

std::string private_cache_folder() {
    std::string parent = environment_variable("XDG_CACHE_HOME");
    if (const std::string home = environment_variable("HOME"); !parent.starts_with('/'))
        parent = home.empty() ? "" : home + "/.cache";
    if (parent.empty()) return {};
    std::error_code ignored;
    std::filesystem::create_directories(parent, ignored);
    std::string folder = parent + "/purlin";
    mkdir(folder.c_str(), S_IRWXU);
    struct stat status{};
    return stat(folder.c_str(), &status) == 0 && status.st_uid == geteuid() &&
                   (status.st_mode & (S_IWGRP | S_IWOTH)) == 0
               ? folder
               : "";
}

}  // namespace purlin::vm
