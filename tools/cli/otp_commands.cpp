// The commands that stand in for OTP's own: erl, erlc and escript.

#include <cstring>
#include <fstream>

#include "tools/cli/commands.hpp"
#include "tools/cli/erl_words.hpp"
#include "tools/cli/run_node.hpp"
#include "vm/support/environment.hpp"

namespace purlin::cli {
namespace {

void show_help_if_asked(const Arguments& arguments, const char* usage, const char* example) {
    if (arguments.empty() || arguments.front() != "--help") return;
    std::printf("%s\n\nExample:\n  %s\n", usage, example);
    throw HelpShown{};
}

}  // namespace

Arguments escript_flags(const std::string& path) {
    constexpr std::string_view mark = "%%!";
    constexpr int header_lines = 3;
    std::ifstream script(path);
    if (!script) throw std::runtime_error(path + ": " + std::strerror(errno));
    std::string line;
    for (int number = 0; number != header_lines && std::getline(script, line); ++number)
        if (number != 0 && line.starts_with(mark)) return split_words(line.substr(mark.size()));
    return {};
}

int erl_command(const Arguments& arguments) {
    show_help_if_asked(
        arguments,
        "Starts a node from the command line of OTP's erl.\nUsage: purlin erl [FLAG...]\n\n"
        "  -noshell, -noinput, -detached    run without a shell, without stdin, in the background\n"
        "  -eval EXPR, -s MOD [FUN ARG...]  what to run once the node is up\n"
        "  -pa DIR, -pz DIR                 add to the code path\n"
        "  -sname NAME, -name NAME          be a distributed node; see also -setcookie and -remsh\n"
        "  -boot FILE, -config FILE         start a release\n"
        "  -args_file FILE                  read more flags from a file\n"
        "  +S N, +P N, +Q N                 schedulers, most processes, most ports",
        "purlin erl -noshell -eval 'io:format(\"~p~n\", [6 * 7]), halt().'");
    return run_node({.arguments = arguments, .interrupt = Interrupt::break_menu});
}

int erl_link(const Arguments& arguments) {
    return run_node({.arguments = arguments,
                     .interrupt = Interrupt::break_menu,
                     .mirrors_root = vm::environment_variable("PURLIN_OTP_ROOT").empty(),
                     .builds_releases = true});
}

int erlexec_link(const Arguments& arguments) {
    return run_node({.arguments = arguments,
                     .interrupt = Interrupt::break_menu,
                     .root = vm::environment_variable("ROOTDIR")});
}

int erlc_command(const Arguments& arguments) {
    show_help_if_asked(arguments,
                       "Compiles Erlang source with OTP's compiler; 'purlin erlc -help' lists the flags.\n"
                       "Usage: purlin erlc [FLAG...] FILE...",
                       "purlin erlc -o ebin src/hello.erl");
    Arguments words = {"-noinput", "-mode", "minimal", "-boot", "no_dot_erlang"};
    Arguments extra = {"-s", "erl_compile", "compile_cmdline", "-extra"};
    for (auto word = arguments.begin(); word != arguments.end(); ++word) {
        if ((*word == "-pa" || *word == "-pz") && word + 1 != arguments.end()) {
            words.insert(words.end(), word, word + 2);
            ++word;
        } else if (word->starts_with("-pa") || word->starts_with("-pz")) {
            append(words, {word->substr(0, 3), word->substr(3)});
        } else if (*word != "-server" && *word != "-no-server" && *word != "-smp") {
            extra.push_back(*word);
        }
    }
    append(words, extra);
    return run_node({.arguments = words});
}

int escript_command(const Arguments& arguments) {
    show_help_if_asked(arguments, "Runs an escript.\nUsage: purlin escript [-c | -i | -s] FILE [ARGUMENT...]",
                       "purlin escript tool.escript input.txt");
    Arguments start = {"-run", "escript", "start"};
    auto script = arguments.begin();
    for (; script != arguments.end() && script->starts_with('-'); ++script)
        start.push_back(script->substr(1));
    if (script == arguments.end()) throw UsageError("escript needs a file; see 'purlin escript --help'");
    setenv("ESCRIPT_NAME", script->c_str(), 1);

    Arguments words = escript_flags(*script);
    words.insert(words.begin(), {"-boot", "no_dot_erlang", "-noshell"});
    append(words, start);
    words.emplace_back("-extra");
    words.insert(words.end(), script, arguments.end());
    return run_node({.arguments = words, .builds_releases = true});
}

}  // namespace purlin::cli
