#include "tools/cli/shipped_erts.hpp"

#include <fcntl.h>

#include <charconv>
#include <filesystem>

#include "tools/cli/commands.hpp"
#include "tools/cli/run_node.hpp"
#include "vm/support/descriptor.hpp"

namespace purlin::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view erts_prefix = "erts-";
/// Stands for `erl`, `erlc` and `escript`: links would not survive every way of copying a release.
constexpr std::string_view script = R"sh(#!/bin/sh
self=$(readlink -f "$0")
exec "${self%/*}/erlexec" --as "${self##*/}" "$@"
)sh";

vm::MountedFiles portable_erts(const stdlib::Installation& otp, const fs::path& library) {
    vm::MountedFiles files;
    const auto add = [&](const std::string& name, const fs::path& source) {
        const vm::Descriptor file(open(source.c_str(), O_RDONLY | O_CLOEXEC));
        if (const vm::MountedFile mapped = map_file(file.get()); mapped.mode != 0) files[name] = mapped;
    };
    add("erlexec", library / "purlin-portable");
    constexpr mode_t executable = S_IFREG | S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH;
    // relx renames dyn_erl to erl.
    for (const char* name : {"erl", "dyn_erl", "erlc", "escript"})
        files[name] = {script, executable, files["erlexec"].modified};
    const fs::path root = otp.root;
    for (const char* name : {"epmd", "erl_call", "heart", "run_erl", "to_erl", "start", "start_erl",
                             "start.src", "start_erl.src"})
        add(name, root / otp.erts_folder() / "bin" / name);
    std::error_code error;
    for (const auto& entry : fs::directory_iterator(root / "lib" / otp.erts_folder() / "ebin", error))
        if (entry.path().extension() == ".beam") add(entry.path().filename(), entry.path());
    return files;
}

stdlib::Installation installation_around(const fs::path& erts) {
    const std::string name = erts.filename();
    const std::string version = name.starts_with(erts_prefix) ? name.substr(erts_prefix.size()) : "";
    unsigned major = 0;
    if (std::from_chars(version.data(), version.data() + version.size(), major).ec != std::errc())
        throw std::runtime_error("this copy of Purlin runs only from the erts-VERSION/bin of a release");
    return {erts.parent_path(), version, vm::Release::of_erts(major)};
}

}  // namespace

void offer_erts_for_releases(const stdlib::Installation& otp, const std::string& root,
                             const std::string& library_directory) {
    vm::mount(fs::absolute(root) / otp.erts_folder() / "bin", vm::Listing::mounted,
              [=] { return portable_erts(otp, library_directory); });
}

int run_shipped_erts(OwnPack pack, const Arguments& arguments) {
    const fs::path bin = fs::path(pack.path).parent_path();
    const fs::path erts = bin.parent_path();
    shipped() = {.otp = installation_around(erts), .library_directory = erts, .preloaded_folder = bin};
    vm::mount(erts, vm::Listing::on_disk,
              [files = std::move(pack.files)]() mutable { return std::move(files); });
    if (arguments.size() < 2 || arguments[0] != "--as") return erlexec_link(arguments);
    const Arguments rest(arguments.begin() + 2, arguments.end());
    if (arguments[1] == "escript") return escript_command(rest);
    return arguments[1] == "erlc" ? erlc_command(rest) : erl_command(rest);
}

}  // namespace purlin::cli
