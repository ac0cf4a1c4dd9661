#include "tools/cli/erl_words.hpp"

#include <cstring>
#include <fstream>
#include <utility>

namespace purlin::cli {
namespace {

std::string read_arguments_file(const std::string& path) {
    std::ifstream file(path);
    std::string text;
    std::getline(file, text, '\0');
    if (!file.eof()) throw UsageError("-args_file " + path + ": " + std::strerror(errno));
    constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
    return text.starts_with(byte_order_mark) ? text.substr(byte_order_mark.size()) : text;
}

class Expansion {
public:
    void add(const Arguments& words, int depth = 0) {
        constexpr int max_depth = 32;
        for (auto word = words.begin(); word != words.end(); ++word) {
            if (*word == "-extra") {
                extra_.insert(extra_.end(), word + (extra_.empty() ? 0 : 1), words.end());
                return;
            }
            if (*word != "-args_file") {
                flags_.push_back(*word);
                continue;
            }
            if (++word == words.end()) throw UsageError("-args_file needs a file");
            if (depth == max_depth) throw UsageError("-args_file " + *word + " includes itself");
            add_source(read_arguments_file(*word), depth + 1);
        }
    }

    void add_variable(const char* name) {
        if (const char* text = std::getenv(name)) add_source(text, 0);
    }

    Arguments finish() && {
        append(flags_, extra_);
        return std::move(flags_);
    }

private:
    /// The "--" keeps the source's last flag from taking the words that come next.
    void add_source(std::string_view text, int depth) {
        add(split_words(text), depth);
        flags_.emplace_back("--");
    }

    Arguments flags_;
    Arguments extra_;
};

}  // namespace

Arguments split_words(std::string_view text) {
    Arguments words;
    bool in_word = false;
    const auto word = [&]() -> std::string& {
        return std::exchange(in_word, true) ? words.back() : words.emplace_back();
    };
    for (size_t at = 0; at < text.size(); ++at) {
        const char next = text[at];
        if (next == '"' || next == '\'') {
            const size_t end = std::min(text.find(next, at + 1), text.size());
            word() += text.substr(at + 1, end - at - 1);
            at = end;
        } else if (next == '\\' && at + 1 < text.size()) {
            word() += text[++at];
        } else if (next == '#' || std::isspace(static_cast<unsigned char>(next))) {
            if (next == '#') at = std::min(text.find('\n', at), text.size());
            in_word = false;
        } else {
            word() += next;
        }
    }
    return words;
}

Arguments expand_erl_words(const Arguments& arguments, bool with_environment) {
    Expansion expansion;
    if (with_environment) expansion.add_variable("ERL_AFLAGS");
    expansion.add(arguments);
    if (with_environment)
        for (const char* name : {"ERL_FLAGS", "ERL_ZFLAGS", "ERL_OTP25_FLAGS"}) expansion.add_variable(name);
    return std::move(expansion).finish();
}

}  // namespace purlin::cli
