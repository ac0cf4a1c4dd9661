#include "tools/cli/erl_flags.hpp"

#include <algorithm>
#include <charconv>

namespace purlin::cli {
namespace {

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> choices) {
    return std::ranges::find(choices, word) != choices.end();
}

int64_t parse_number(const std::string& flag, std::string_view text, int64_t min, int64_t max) {
    int64_t number = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
    if (error == std::errc() && end == text.end() && number >= min && number <= max) return number;
    throw UsageError(flag + ": '" + std::string(text) + "' is not a number from " + std::to_string(min) +
                     " to " + std::to_string(max));
}

bool parse_boolean(const std::string& flag, std::string_view text) {
    if (!is_one_of(text, {"true", "false"})) throw UsageError(flag + " takes true or false");
    return text == "true";
}

stdlib::TimeWarp parse_time_warp(std::string_view text) {
    if (text == "no_time_warp") return stdlib::TimeWarp::none;
    if (text == "single_time_warp") return stdlib::TimeWarp::single;
    if (text == "multi_time_warp") return stdlib::TimeWarp::multi;
    throw UsageError("+C takes no_time_warp, single_time_warp or multi_time_warp");
}

/// A value may be joined to its flag, as in +S2 and +Ktrue.
size_t length_of_flag(std::string_view word) {
    for (const std::string_view flag :
         {"+C", "+K", "+hmaxel", "+hmaxib", "+hmaxk", "+hmqd", "+pad", "+pc", "+sbt", "+stbt"}) {
        if (word.starts_with(flag)) return flag.size();
    }
    return word.find_first_of("0123456789:");
}

class Parser {
public:
    Parser(const Arguments& words, ErlFlags& flags)
        : words_(words), flags_(flags), cores_(flags.runtime.schedulers) {}

    void run() {
        while (next_ != words_.size() && words_[next_] != "-extra") {
            const std::string& word = words_[next_++];
            if (word.size() > 1 && word[0] == '+')
                read_plus_flag(word);
            else
                read_dash_flag(word);
        }
        for (; next_ != words_.size(); ++next_) pass({words_[next_]});
    }

private:
    void pass(std::initializer_list<std::string> words) {
        flags_.for_init.insert(flags_.for_init.end(), words);
    }

    const std::string& value_of(const std::string& flag) {
        if (next_ == words_.size()) throw UsageError(flag + " needs a value");
        return words_[next_++];
    }

    void skip_if_one_of(std::initializer_list<std::string_view> choices) {
        if (next_ != words_.size() && is_one_of(words_[next_], choices)) ++next_;
    }

    void read_dash_flag(const std::string& flag) {
        if (flag == "-env") {
            const std::string& name = value_of(flag);
            flags_.variables.emplace_back(name, value_of(flag));
        } else if (flag == "-noinput" || flag == "-detached") {
            flags_.detached |= flag == "-detached";
            pass({"-noshell", "-noinput"});
        } else if (flag == "-make") {
            pass({"-noshell", "-noinput", "-s", "make", "all_or_nothing"});
        } else if (flag == "-compile") {
            pass({"-noshell", "-noinput", "-s", "c", "lc_batch"});
        } else if (flag == "-version") {
            flags_.shows_version = true;
        } else if (flag == "-smp") {
            skip_if_one_of({"auto", "enable", "disable"});
        } else if (is_one_of(flag, {"-emu_type", "-emu_flavor"})) {
            value_of(flag);
        } else if (is_one_of(flag, {"-name", "-sname"})) {
            pass({flag, value_of(flag)});
        } else if (!is_one_of(flag, {"-emu_args", "-keep_window", "-smpenable", "-smpauto", "-smpdisable"})) {
            pass({flag});
        }
    }

    void read_plus_flag(const std::string& word) {
        if (word == "+B" || word == "+Bd") {
            flags_.interrupt = Interrupt::terminate;
        } else if (word == "+Bi" || word == "+Bc") {
            flags_.interrupt = word == "+Bi" ? Interrupt::ignore : Interrupt::stop_evaluation;
        } else if (word.starts_with("+fn")) {
            read_file_name_flag(word);
        } else if (word == "+V") {
            flags_.shows_version = true;
        } else if (word == "+c") {
            skip_if_one_of({"true", "false"});
        } else if (!is_one_of(word,
                              {"+d", "+D", "+ec", "+l", "+L", "+r", "+v", "+Wi", "+Ww", "+We", "+ssrct"})) {
            if (!std::string_view("AaCDdehIiJKMnPpQRrSsTtWz").contains(word[1]))
                throw UsageError("'" + word + "' is not a flag of erl");
            const size_t split = length_of_flag(word);
            const std::string flag = word.substr(0, split);
            apply(flag, split < word.size() ? word.substr(split) : value_of(flag));
        }
    }

    void read_file_name_flag(const std::string& flag) {
        using OnInvalid = stdlib::NativeText::OnInvalid;
        if (!is_one_of(flag.substr(3, 1), {"l", "u", "a"}) || !is_one_of(flag.substr(4), {"", "w", "i", "e"}))
            throw UsageError("'" + flag + "' is not a flag of erl");
        flags_.utf8_names = flag[3] == 'a' ? std::nullopt : std::optional(flag[3] == 'u');
        if (flag.ends_with('i')) flags_.on_invalid_name = OnInvalid::ignore;
        if (flag.ends_with('e')) flags_.on_invalid_name = OnInvalid::error;
    }

    void apply_to_heaps(const std::string& flag, const std::string& value) {
        vm::HeapSettings& heap = flags_.runtime.heap;
        if (flag == "+hms") heap.min_words = vm::round_heap_size(parse_number(flag, value, 1, INT32_MAX));
        if (flag == "+hmbs")
            heap.min_binary_words = vm::round_heap_size(parse_number(flag, value, 1, INT32_MAX));
        if (flag == "+hmax")
            heap.max_size.words =
                static_cast<uint64_t>(parse_number(flag, value, 0, vm::MaxHeapSize::max_words));
        if (flag == "+hmaxk") heap.max_size.kill = parse_boolean(flag, value);
        if (flag == "+hmaxel") heap.max_size.log = parse_boolean(flag, value);
        if (flag == "+hmaxib") heap.max_size.counts_binaries = parse_boolean(flag, value);
        if (flag == "+hmqd") {
            if (!is_one_of(value, {"on_heap", "off_heap"}))
                throw UsageError("+hmqd takes on_heap or off_heap");
            heap.off_heap_messages = value == "off_heap";
        }
    }

    static constexpr int64_t most_threads = 1024;

    /// Of `All:Online`, the last that is given counts. 0 stands for the default.
    void set_computing_threads(const std::string& flag, std::string value) {
        if (value.ends_with(':')) value.pop_back();
        const auto count =
            static_cast<unsigned>(parse_number(flag, value.substr(value.rfind(':') + 1), 0, most_threads));
        constexpr unsigned percent = 100;
        flags_.runtime.computing_threads =
            flag == "+SDcpu" ? count : std::max(1U, flags_.runtime.schedulers * count / percent);
    }

    void apply_to_limits(const std::string& flag, const std::string& value) {
        constexpr int64_t fewest_atoms = 8192;
        constexpr int64_t kibibyte = 1024;
        const auto number = [&](int64_t min, int64_t max) {
            return static_cast<uint32_t>(parse_number(flag, value, min, max));
        };
        if (flag == "+t") flags_.atom_limit = number(fewest_atoms, INT32_MAX);
        if (flag == "+e")
            flags_.tuning.ets_limit = std::max(number(0, INT32_MAX), stdlib::Tuning().ets_limit);
        if (flag == "+zdbbl")
            flags_.runtime.dist_busy_bytes = size_t{number(1, INT32_MAX / kibibyte)} * kibibyte;
        if (flag == "+zosrl") flags_.tuning.system_requests_limit = number(1, stdlib::max_system_requests);
        if (flag == "+SDio") flags_.runtime.waiting_threads = number(1, most_threads);
        if (flag == "+SDcpu" || flag == "+SDPcpu") set_computing_threads(flag, value);
        if (is_one_of(flag, {"+sss", "+sssdcpu", "+sssdio", "+MMscs"})) flags_.unkept_limits.push_back(flag);
    }

    /// Flags that tune what this VM does not have are accepted, and do nothing.
    void apply(const std::string& flag, const std::string& value) {
        constexpr int64_t least_limit = 1024;
        constexpr int64_t greatest_limit = (int64_t{1} << 27) - 1;
        apply_to_heaps(flag, value);
        apply_to_limits(flag, value);
        if (flag == "+S" || flag == "+SP") set_schedulers(flag, value);
        if ((flag == "+P" || flag == "+Q") && value != "legacy")
            (flag == "+P" ? flags_.runtime.max_processes : flags_.runtime.max_ports) =
                static_cast<size_t>(parse_number(flag, value, least_limit, greatest_limit));
        if (flag == "+pad") flags_.runtime.async_dist = parse_boolean(flag, value);
        if (flag == "+C") flags_.tuning.time_warp = parse_time_warp(value);
        if (flag == "+zhft")
            flags_.runtime.halt_flush_timeout =
                value == "infinity" ? vm::never : parse_number(flag, value, 0, INT32_MAX) * vm::millisecond;
        if (flag == "+pc") {
            if (!is_one_of(value, {"latin1", "unicode"})) throw UsageError("+pc takes latin1 or unicode");
            flags_.prints_unicode = value == "unicode";
        }
    }

    /// Of TOTAL:ONLINE the last that is given counts, as every scheduler here is online.
    void set_schedulers(const std::string& flag, std::string_view value) {
        constexpr int64_t most = 1024;
        constexpr int64_t whole = 100;
        if (value.ends_with(':')) value.remove_suffix(1);
        int64_t count = parse_number(flag, value.substr(value.find(':') + 1), -most, most);
        if (flag == "+SP")
            count = count * flags_.runtime.schedulers / whole;
        else if (count <= 0)
            count += cores_;
        flags_.runtime.schedulers = static_cast<unsigned>(std::max<int64_t>(count, 1));
    }

    const Arguments& words_;
    ErlFlags& flags_;
    unsigned cores_;
    size_t next_ = 0;
};

}  // namespace

ErlFlags ErlFlags::parse(const Arguments& words, vm::RuntimeOptions runtime) {
    ErlFlags flags{.runtime = std::move(runtime)};
    Parser(words, flags).run();
    flags.tuning.ignores_break = flags.interrupt == Interrupt::ignore;
    return flags;
}

}  // namespace purlin::cli
