#include "tools/cli/commands.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {
namespace {

int run_on_files(const char* module, Arguments flags, const Arguments& files) {
    append(flags, {"-boot", "no_dot_erlang", "-noinput", "-s", module, "main", "-extra"});
    append(flags, files);
    return run_node({.arguments = std::move(flags), .reads_erl_flags = false});
}

}  // namespace

int inspect_command(const Arguments& arguments) {
    Options options("inspect",
                    "Shows the imports that this VM cannot serve, and a single module's exports and code.",
                    "purlin inspect --check _build/prod/lib");
    Arguments files;
    Arguments paths;
    bool is_brief = false;
    bool is_check = false;
    options.texts("--path", paths, "DIR", "also look for imported modules in this folder (repeatable)");
    options.flag("--brief", is_brief, "leave out the code");
    options.flag("--check", is_check, "exit 1 if there is an import that cannot be served");
    options.positionals("PATH", files, Options::Need::required,
                        "a .beam file, or a folder to search for them");
    options.parse(arguments);
    files.insert(files.begin(), {is_brief ? "brief" : "full", is_check ? "check" : "show"});
    return run_on_files("purlin_inspect", code_path_flags(paths), files);
}

int precompile_command(const Arguments& arguments) {
    Options options("precompile", "Fills the code cache, so that the first run need not wait for the JIT.",
                    "purlin precompile ebin");
    Arguments paths;
    options.positionals(
        "PATH", paths, Options::Need::optional,
        "a .beam file, or a folder to search for them; with none, whatever earlier runs found hot");
    options.parse(arguments);
    return run_on_files("purlin_precompile", {}, paths);
}

}  // namespace purlin::cli
