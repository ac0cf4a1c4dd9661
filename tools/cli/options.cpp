#pragma clang optimize off  // CLI11 is slow to optimise and runs once

#include "tools/cli/options.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <cstdio>

namespace purlin::cli {

struct Options::Parser {
    CLI::App app;
};

Options::Options(const std::string& command, const std::string& description, const std::string& example)
    : parser_(new Parser{CLI::App(description, "purlin " + command)}) {
    parser_->app.footer("Example:\n  " + example);
    parser_->app.get_formatter()->column_width(32);
    parser_->app.get_formatter()->label("REQUIRED", "");
}

Options::~Options() = default;

void Options::flag(const std::string& names, bool& target, const std::string& help) {
    parser_->app.add_flag_callback(names, [&target] { target = true; }, help);
}

void Options::text(const std::string& names, std::string& target, const std::string& meta,
                   const std::string& help) {
    parser_->app.add_option(names, target, help)->option_text(meta);
}

void Options::texts(const std::string& names, Arguments& target, const std::string& meta,
                    const std::string& help) {
    parser_->app.add_option(names, target, help)->option_text(meta)->allow_extra_args(false);
}

void Options::choice(const std::string& names, std::string& target, const Arguments& choices,
                     const std::string& help) {
    const std::string listed = CLI::detail::join(choices, "|");
    const auto check = [choices, listed](const std::string& given) {
        const bool known = std::ranges::find(choices, given) != choices.end();
        return known ? "" : "'" + given + "' is not one of " + listed;
    };
    parser_->app.add_option(names, target, help)->option_text(listed)->check(check);
}

namespace {

template <typename Number>
void add_number(CLI::App& app, const std::string& names, Number& target, Number min, Number max,
                const std::string& meta, const std::string& help) {
    const auto convert = [&target, names, min, max](const std::string& given) {
        std::istringstream input(given);
        if (input >> target && input.eof() && target >= min && target <= max) return;
        std::ostringstream problem;
        problem << names << ": '" << given << "' is not a " << (std::is_integral_v<Number> ? "whole " : "")
                << "number from " << min << " to " << max;
        throw UsageError(problem.str());
    };
    app.add_option_function<std::string>(names, convert, help)->option_text(meta);
}

}  // namespace

void Options::integer(const std::string& names, int64_t& target, int64_t min, int64_t max,
                      const std::string& meta, const std::string& help) {
    add_number(parser_->app, names, target, min, max, meta, help);
}

void Options::number(const std::string& names, double& target, double min, double max,
                     const std::string& meta, const std::string& help) {
    add_number(parser_->app, names, target, min, max, meta, help);
}

void Options::positional(const std::string& name, std::string& target, Need need, const std::string& help) {
    parser_->app.add_option(name, target, help)->option_text(" ")->required(need == Need::required);
}

void Options::positionals(const std::string& name, Arguments& target, Need need, const std::string& help) {
    const auto ignore = [](const CLI::results_t&) { return true; };
    CLI::Option* option = parser_->app.add_option(name, ignore, help);
    option->option_text("...")->required(need == Need::required);
    option->expected(1, -1)->allow_extra_args(true)->take_all();
    option->each([&target](const std::string& word) { target.push_back(word); });
}

void Options::rest(const std::string& name, Arguments& target, Need need, const std::string& help) {
    positionals(name, target, need, help);
    parser_->app.positionals_at_end();
}

void Options::parse(const Arguments& arguments) {
    // CLI11 would take a word like "[a,b]" for a list, so it sees that word with a NUL behind it.
    Arguments words(arguments.rbegin(), arguments.rend());
    for (std::string& word : words)
        if (word.starts_with('[') && word.ends_with(']')) word.push_back('\0');
    for (CLI::Option* option : parser_->app.get_options())
        option->transform([](const std::string& word) { return word.substr(0, word.find('\0')); });
    try {
        parser_->app.parse(std::move(words));
    } catch (const CLI::CallForHelp&) {
        std::fputs(parser_->app.help().c_str(), stdout);
        throw HelpShown{};
    } catch (const CLI::ParseError& error) {
        throw UsageError(error.what() + ("; see '" + parser_->app.get_name() + " --help'"));
    }
}

bool Options::has(const std::string& name) const { return parser_->app.count(name) != 0; }

}  // namespace purlin::cli
