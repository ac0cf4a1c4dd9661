#include <algorithm>
#include <cstring>

#include "stdlib/natives/byte_range.hpp"
#include "stdlib/natives/families.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {
namespace {

/// Finds the leftmost of several byte strings, and of those that start there the longest.
class Needles {
public:
    /// Borrows the texts, of which there is at least one and none is empty.
    explicit Needles(std::vector<std::string_view> texts) : texts_(std::move(texts)) {
        std::ranges::sort(texts_);
        for (const std::string_view text : texts_) starts_needle_[static_cast<uint8_t>(text[0])] = true;
    }

    std::optional<ByteRange> find(WorkMeter& meter, std::string_view subject, size_t from) const {
        for (; from < subject.size(); ++from) {
            if (!starts_needle_[static_cast<uint8_t>(subject[from])]) continue;
            meter.add(4);
            if (const size_t size = longest_prefix_of(subject.substr(from)))
                return ByteRange{from, from + size};
        }
        return std::nullopt;
    }

private:
    /// The sorted texts serve as a trie: each byte narrows the run of those that still agree.
    size_t longest_prefix_of(std::string_view subject) const {
        std::span<const std::string_view> run = texts_;
        size_t longest = 0;
        for (size_t depth = 0;; ++depth) {
            for (; !run.empty() && run[0].size() == depth; run = run.subspan(1)) longest = depth;
            if (run.size() == 1) return subject.starts_with(run[0]) ? run[0].size() : longest;
            if (run.empty() || depth == subject.size()) return longest;
            run = std::ranges::equal_range(
                run, static_cast<uint8_t>(subject[depth]), {},
                [=](std::string_view text) { return static_cast<uint8_t>(text[depth]); });
        }
    }

    std::vector<std::string_view> texts_;
    std::array<bool, 256> starts_needle_{};
};

class CompiledPattern final : public Resource {
public:
    explicit CompiledPattern(const std::vector<std::string_view>& texts)
        : storage_(texts.begin(), texts.end()), needles_({storage_.begin(), storage_.end()}) {}

    std::string_view only_text() const { return storage_.size() == 1 ? storage_[0] : std::string_view(); }
    const Needles& needles() const { return needles_; }

private:
    std::vector<std::string> storage_;
    Needles needles_;
};

/// Empty unless `pattern` is a binary or a list of them, none of them empty.
std::vector<std::string_view> pattern_texts(Heap& heap, Term pattern) {
    std::vector<std::string_view> texts;
    for (pattern = pattern.is_binary() ? heap.make_list({pattern}) : pattern; pattern.is_cons();
         pattern = pattern.tail()) {
        if (!pattern.head().is_binary() || Bitstring(pattern.head()).bit_size() == 0) return {};
        texts.push_back(Binary(heap, pattern.head()).text());
    }
    if (!pattern.is_nil()) texts.clear();
    return texts;
}

/// One call's walk over the matches in a subject.
class Search {
public:
    Search(Process& self, Binary subject)
        : heap_(self.heap()),
          meter_(self),
          subject_(subject),
          scope_{0, subject.size()},
          checks_always_(self.runtime().has(Feature::checked_empty_searches)) {}

    /// Comes after the scope is set: on earlier releases, an empty one accepts any pattern.
    bool set_pattern(Term pattern) {
        if (scope_.size() == 0 && !checks_always_) return true;
        if (pattern.is_cons() && pattern.tail().is_nil() && pattern.head().is_binary())
            pattern = pattern.head();
        if (pattern.is_binary()) {
            single_ = Binary(heap_, pattern).text();
            return !single_.empty();
        }
        if (pattern.is_tuple(2)) {
            const auto* compiled = resource_cast<CompiledPattern>(Tuple(pattern)[1]);
            if (!compiled) return false;
            single_ = compiled->only_text();
            several_ = &compiled->needles();
            return Tuple(pattern)[0] == (single_.empty() ? "ac"_atom : "bm"_atom);
        }
        auto texts = pattern_texts(heap_, pattern);
        if (!texts.empty()) several_ = &own_needles_.emplace(std::move(texts));
        return several_ != nullptr;
    }

    bool set_scope(Term option) {
        if (!is_tagged_tuple(option, "scope"_atom, 2)) return false;
        const auto range = ByteRange::within(subject_.size(), Tuple(option)[1]);
        if (range) scope_ = *range;
        return range.has_value();
    }

    std::optional<ByteRange> next() {
        if (scope_.size() == 0) return std::nullopt;
        const std::string_view text = subject_.text().substr(0, scope_.end);
        const auto found = single_.empty() ? several_->find(meter_, text, scope_.begin) : find_single(text);
        const size_t reached = found ? found->end : scope_.end;
        meter_.add(4 + (reached - scope_.begin) / WorkMeter::bytes_per_unit);
        scope_.begin = reached;
        return found;
    }

private:
    std::optional<ByteRange> find_single(std::string_view text) const {
        const auto* found = static_cast<const char*>(
            memmem(text.data() + scope_.begin, scope_.size(), single_.data(), single_.size()));
        if (!found) return std::nullopt;
        const auto begin = static_cast<size_t>(found - text.data());
        return ByteRange{begin, begin + single_.size()};
    }

    Heap& heap_;
    WorkMeter meter_;
    Binary subject_;
    ByteRange scope_;
    bool checks_always_;
    std::string_view single_;
    const Needles* several_ = nullptr;
    std::optional<Needles> own_needles_;
};

Result compile_pattern(Process& self, Term pattern) {
    const auto texts = pattern_texts(self.heap(), pattern);
    if (texts.empty()) return badarg();
    return self.heap().make_tuple(texts.size() == 1 ? "bm"_atom : "ac"_atom,
                                  make_resource<CompiledPattern>(texts)->to_term(self.heap()));
}

enum class Wanted : uint8_t { first, all };

template <Wanted How>
Result match(Process& self, Binary subject, Term pattern, List options) {
    Search search(self, subject);
    for (const Term option : options)
        if (!search.set_scope(option)) return badarg();
    if (!search.set_pattern(pattern)) return badarg();
    ListBuilder matches(self.heap());
    while (const auto found = search.next()) {
        const Term match = self.heap().make_tuple(Term::small(found->begin), Term::small(found->size()));
        if (How == Wanted::first) return match;
        matches.push_back(match);
    }
    return How == Wanted::first ? "nomatch"_atom : matches.finish();
}

Result split(Process& self, Binary subject, Term pattern, List options) {
    Search search(self, subject);
    bool global = false, trim = false, trim_all = false;
    for (const Term option : options) {
        if (option == "global"_atom)
            global = true;
        else if (option == "trim"_atom)
            trim = true;
        else if (option == "trim_all"_atom)
            trim_all = true;
        else if (!search.set_scope(option))
            return badarg();
    }
    if (!search.set_pattern(pattern)) return badarg();

    Heap& heap = self.heap();
    ListBuilder parts(heap);
    size_t held_empties = 0;  // trimmed unless something follows them
    const auto add_part = [&](size_t begin, size_t end) {
        if (begin == end && (trim || trim_all)) {
            held_empties += trim_all ? 0 : 1;
            return;
        }
        for (; held_empties != 0; --held_empties) parts.push_back(subject.part(heap, 0, 0));
        parts.push_back(subject.part(heap, begin, end - begin));
    };
    size_t begin = 0;
    while (const auto found = search.next()) {
        add_part(std::exchange(begin, found->end), found->begin);
        if (!global) break;
    }
    add_part(begin, subject.size());
    return parts.finish();
}

template <Result (*Function)(Process&, Binary, Term, List)>
Result without_options(Process& self, Binary subject, Term pattern) {
    return Function(self, subject, pattern, List(Term::nil()));
}

template <auto Function>
void add_search(NativeTable& table, std::string_view name) {
    add_metered<Function>(table, "binary", name);
    add_metered<without_options<Function>>(table, "binary", name);
}

}  // namespace

void register_binary_search_natives(NativeTable& table) {
    table.add<compile_pattern>("binary", "compile_pattern");
    add_search<match<Wanted::first>>(table, "match");
    add_search<match<Wanted::all>>(table, "matches");
    add_search<split>(table, "split");
}

}  // namespace purlin::stdlib
