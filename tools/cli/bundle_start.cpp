// Starts what `purlin bundle` has packed. purlin_bundle.erl says which files that is.

#include "tools/cli/bundle_start.hpp"

#include <cstdio>
#include <cstdlib>
#include <list>
#include <ranges>

#include "tools/cli/erl_words.hpp"
#include "tools/cli/run_node.hpp"
#include "tools/cli/shipped_erts.hpp"
#include "vm/support/environment.hpp"
#include "vm/world/linux/linux_storage.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::cli {
namespace {

constexpr const char* root = "/.purlin";

/// Its cache is among the bundle's files, and is not on disk, so every write to it fails.
class BundleStorage final : public vm::LinuxStorage {
public:
    std::string cache_folder() override { return folder; }
    vm::OrErrno<std::string> read(const std::string& path, size_t max_bytes) override {
        if (const vm::MountedFile* file = vm::find_mounted(path)) return std::string(file->bytes);
        return LinuxStorage::read(path, max_bytes);
    }

    std::string folder;
};

class BundleWorld final : public vm::LinuxWorld {
public:
    explicit BundleWorld(std::string cache_folder) { storage_.folder = std::move(cache_folder); }
    vm::Storage& storage() override { return storage_; }

private:
    BundleStorage storage_;
};

/// Replaces each ${NAME} and ${NAME:-DEFAULT}, as a release's own script would.
std::string with_variables(std::string_view text) {
    std::string result;
    for (size_t start = 0; (start = text.find("${")) != std::string_view::npos;) {
        const size_t end = text.find('}', start);
        if (end == std::string_view::npos) break;
        const std::string inside(text.substr(start + 2, end - start - 2));
        const size_t split = inside.find(":-");
        const std::string value = vm::environment_variable(inside.substr(0, split).c_str());
        result += text.substr(0, start);
        result += value.empty() && split != std::string::npos ? inside.substr(split + 2) : value;
        text.remove_prefix(end + 1);
    }
    return result += text;
}

/// relx's templates, such as sys.config.src.
void fill_in_templates(vm::MountedFiles& files) {
    constexpr std::string_view suffix = ".src";
    static auto* const texts = new std::list<std::string>;  // they last as long as the mount
    for (const auto& [name, file] : files) {
        if (!name.starts_with("releases/") || !name.ends_with(suffix)) continue;
        files[name.substr(0, name.size() - suffix.size())] = {texts->emplace_back(with_variables(file.bytes)),
                                                              file.mode, file.modified};
    }
}

std::string text_of(const std::string& name) {
    const vm::MountedFile* file = vm::find_mounted(std::string(root) + "/" + name);
    return file ? std::string(file->bytes) : "";
}

Arguments words_of(const std::string& name) {
    Arguments words;
    const std::string text = text_of(name);
    for (const auto word : std::views::split(text, '\0')) words.emplace_back(word.begin(), word.end());
    return words;
}

/// What the script of a mix release takes from the environment.
Arguments mix_flags() {
    const std::string distribution = vm::environment_variable("RELEASE_DISTRIBUTION");
    Arguments flags = {"-mode", vm::environment_variable("RELEASE_MODE"), "-setcookie",
                       vm::environment_variable("RELEASE_COOKIE")};
    if (distribution == "none") return flags;
    if (distribution != "name" && distribution != "sname")
        throw UsageError("RELEASE_DISTRIBUTION must be sname, name or none");
    append(flags, {"-" + distribution, vm::environment_variable("RELEASE_NODE")});
    return flags;
}

Arguments start_flags(const std::string& kind) {
    for (const auto& [name, overwrites] : {std::pair("start/variables", 1), std::pair("start/defaults", 0)}) {
        const Arguments pairs = words_of(name);
        for (size_t i = 0; i + 1 < pairs.size(); i += 2)
            setenv(pairs[i].c_str(), pairs[i + 1].c_str(), overwrites);
    }
    Arguments flags = kind == "mix" ? mix_flags() : Arguments{};
    if (kind != "escript" && has_no_locale()) flags.emplace_back("+fnu");
    if (const std::string file = text_of("start/args_file"); !file.empty()) {
        append(flags, split_words(text_of(file)));
        flags.emplace_back("--");
    }
    append(flags, words_of("start/flags"));
    return flags;
}

int run_bundle(OwnPack pack, const Arguments& arguments) {
    fill_in_templates(pack.files);
    vm::mount(root, vm::Listing::mounted,
              [files = std::move(pack.files)]() mutable { return std::move(files); });
    // Bundling starts it once in this way, to keep the list of the modules that a start reads.
    const bool is_rehearsal = arguments.size() == 2 && arguments[0] == "--purlin-rehearse";
    const std::string cache = is_rehearsal ? arguments[1] : std::string(root) + "/cache";
    const std::string version = text_of("start/erts_version");
    shipped() = {
        .otp = stdlib::Installation{root, version,
                                    vm::Release::of_erts(static_cast<unsigned>(std::stoul(version)))},
        .library_directory = root,
        .make_world = [cache] { return std::make_unique<BundleWorld>(cache); }};
    if (is_rehearsal)
        return run_node(
            {.arguments = words_of("start/rehearsal"), .reads_erl_flags = false, .exports_variables = false});
    const std::string kind = text_of("start/kind");
    if (kind == "escript") setenv("ESCRIPT_NAME", pack.path.c_str(), 1);
    Arguments words = start_flags(kind);
    append(words, arguments);
    return run_node({.arguments = words, .exports_variables = false});
}

}  // namespace

int run_own_pack(const Arguments& arguments) {
    OwnPack pack = OwnPack::take();
    if (arguments == Arguments{"--purlin-notices"}) {
        const std::string_view notices = pack.files["NOTICES"].bytes;
        return std::fwrite(notices.data(), 1, notices.size(), stdout) == notices.size() ? 0 : 1;
    }
    const bool is_bundle = pack.files.contains("start/kind");
    return (is_bundle ? run_bundle : run_shipped_erts)(std::move(pack), arguments);
}

}  // namespace purlin::cli
