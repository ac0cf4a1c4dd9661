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
                    "Shows a module's exports, its code, and the imports that this VM cannot serve.",
                    "purlin inspect --brief ebin/hello.beam");
    std::string file;
    Arguments paths;
    bool is_brief = false;
    options.texts("--path", paths, "DIR", "also look for imported modules in this folder (repeatable)");
    options.flag("--brief", is_brief, "leave out the code");
    options.positional("FILE", file, Options::Need::required, "a .beam file");
    options.parse(arguments);
    return run_on_files("purlin_inspect", code_path_flags(paths), {is_brief ? "brief" : "full", file});
}

int precompile_command(const Arguments& arguments) {
    Options options("precompile", "Fills the code cache, so that the first run need not wait for the JIT.",
                    "purlin precompile ebin");
    Arguments paths;
    options.positionals("PATH", paths, Options::Need::required,
                        "a .beam file, or a folder to search for them");
    options.parse(arguments);
    return run_on_files("purlin_precompile", {}, paths);
}

}  // namespace purlin::cli
