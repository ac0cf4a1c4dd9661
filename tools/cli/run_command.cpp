#include <langinfo.h>
#include <unistd.h>

#include <clocale>
#include <cstring>
#include <fstream>

#include "tools/cli/cluster_options.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {
namespace {

bool is_escript(const std::string& path) {
    std::ifstream file(path);
    std::string start(2, '\0');
    if (!file.read(start.data(), 2) && !file.eof())
        throw std::runtime_error(path + ": " + std::strerror(errno));
    return start == "#!" || path.ends_with(".escript");
}

}  // namespace

bool has_no_locale() {
    locale_t locale = newlocale(LC_CTYPE_MASK, "", nullptr);
    if (!locale) return true;
    const bool is_ascii = std::string_view(nl_langinfo_l(CODESET, locale)).starts_with("ANSI");
    freelocale(locale);
    return is_ascii;
}

Arguments code_path_flags(const Arguments& folders) {
    Arguments flags;
    for (const std::string& folder : folders) {
        if (access(folder.c_str(), X_OK) != 0)
            throw UsageError("--path " + folder + ": " + std::strerror(errno));
        // From ".", so that no folder's name is taken for a flag.
        append(flags, {"-pa", folder.starts_with('/') ? folder : "./" + folder});
    }
    return flags;
}

int run_command(const Arguments& arguments) {
    Options options("run",
                    "Calls main/1 of a .erl file, a .beam file or an escript, with the arguments as strings.",
                    "purlin run --path ebin hello.erl world");
    Arguments paths;
    Arguments program;
    options.texts("--path", paths, "DIR", "add a folder to the code path (repeatable)");
    ClusterOptions cluster(options);
    options.rest("FILE", program, Options::Need::required, "the program, and then its arguments");
    options.parse(arguments);

    NodePlan plan{.arguments = code_path_flags(paths)};
    Arguments& words = plan.arguments;
    append(words, {"-boot", "no_dot_erlang", "-noshell"});
    if (is_escript(program.front())) {
        append(words, escript_flags(program.front()));
        setenv("ESCRIPT_NAME", program.front().c_str(), 1);
    } else if (has_no_locale()) {
        words.emplace_back("+fnu");
    }
    append(words, {"-s", "purlin_run", "main", "-extra"});
    append(words, program);
    cluster.apply(plan, ClusterRole::client);
    return run_node(plan);
}

}  // namespace purlin::cli
