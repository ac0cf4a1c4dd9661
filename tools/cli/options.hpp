#pragma once

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace purlin::cli {

using Arguments = std::vector<std::string>;

inline void append(Arguments& words, const Arguments& more) {
    words.insert(words.end(), more.begin(), more.end());
}

/// A wrong command line: `main` prints the text after "purlin: " and exits 2. Any other std::exception
/// is printed the same way and exits 1.
struct UsageError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Thrown once --help has been printed; `main` exits 0.
struct HelpShown {};

/// The command line of one subcommand. It keeps CLI11, which is slow to compile, in one file.
///
/// `names` is like "-n,--ranks", and `meta` names the value in the help. What `target` holds is the default.
class Options {
public:
    Options(const std::string& command, const std::string& description, const std::string& example);
    ~Options();

    void flag(const std::string& names, bool& target, const std::string& help);
    void text(const std::string& names, std::string& target, const std::string& meta,
              const std::string& help);
    /// An option that may be repeated.
    void texts(const std::string& names, Arguments& target, const std::string& meta, const std::string& help);
    void choice(const std::string& names, std::string& target, const Arguments& choices,
                const std::string& help);
    void integer(const std::string& names, int64_t& target, int64_t min, int64_t max, const std::string& meta,
                 const std::string& help);
    void number(const std::string& names, double& target, double min, double max, const std::string& meta,
                const std::string& help);

    enum class Need : uint8_t { optional, required };
    void positional(const std::string& name, std::string& target, Need need, const std::string& help);
    /// All further positionals. Options may come between them.
    void positionals(const std::string& name, Arguments& target, Need need, const std::string& help);
    /// Everything from the first positional on, or after "--", untouched: a command with its own options.
    void rest(const std::string& name, Arguments& target, Need need, const std::string& help);

    /// Fills the targets. Throws UsageError or HelpShown.
    void parse(const Arguments& arguments);
    /// Whether the option of this name was given.
    bool has(const std::string& name) const;

private:
    struct Parser;
    std::unique_ptr<Parser> parser_;
};

}  // namespace purlin::cli
