#include "stdlib/regex/stored_pattern.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "vm/term/atom.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/resource.hpp"

namespace purlin::stdlib::regex {
using namespace vm;
namespace {

/// A stored binary is this header and then the pattern's text.
struct StoredHeader {
    static constexpr std::array<char, 4> signature = {'P', 'R', 'E', '1'};

    std::array<char, 4> mark = signature;
    Syntax syntax;
};

struct StoredSource final : Resource {
    explicit StoredSource(Source source)
        : Resource(source.text.size()), text(source.text), syntax(source.syntax) {}

    std::string text;
    Syntax syntax;
};

constexpr std::string_view export_mark = "re-PCRE2";
constexpr size_t export_header_size = 14;

Term store_as_binary(Heap& heap, Source source) {
    const StoredHeader header{.syntax = source.syntax};
    const auto [binary, data] = heap.allocate_binary(sizeof header + source.text.size());
    std::memcpy(data, &header, sizeof header);
    std::ranges::copy(source.text, data + sizeof header);
    return binary;
}

}  // namespace

Term store(Heap& heap, const Pattern& pattern, Source source, Dialect dialect) {
    const Term stored = dialect == Dialect::pcre2 ? make_resource<StoredSource>(source)->to_term(heap)
                                                  : store_as_binary(heap, source);
    return heap.make_tuple("re_pattern"_atom, Term::small(pattern.group_count()),
                           Term::small(pattern.is_utf8()), Term::small(pattern.crlf_is_newline()), stored);
}

std::optional<Source> stored_source(Heap& heap, Term pattern) {
    if (!is_tagged_tuple(pattern, "re_pattern"_atom, 5)) return std::nullopt;
    if (const auto* kept = resource_cast<StoredSource>(Tuple(pattern)[4]))
        return Source{kept->text, kept->syntax};
    if (!Tuple(pattern)[4].is_binary()) return std::nullopt;
    const Binary stored(heap, Tuple(pattern)[4]);
    StoredHeader header;
    if (stored.size() < sizeof header) return std::nullopt;
    std::memcpy(&header, stored.data(), sizeof header);
    if (header.mark != StoredHeader::signature || (header.syntax.flags & PCRE2_NO_UTF_CHECK) != 0)
        return std::nullopt;
    return Source{stored.text().substr(sizeof header), header.syntax};
}

Term export_pattern(Heap& heap, std::string_view text, Term options) {
    std::string header(export_mark);
    header.resize(export_header_size);
    return heap.make_tuple("re_exported_pattern"_atom, heap.make_binary(header), heap.make_binary(text),
                           options, heap.make_binary(std::string_view("")));
}

bool is_exported_pattern(Heap& heap, Term term) {
    if (!is_tagged_tuple(term, "re_exported_pattern"_atom, 5)) return false;
    const Tuple parts(term);
    if (!parts[1].is_binary() || !parts[2].is_binary() || !parts[4].is_binary()) return false;
    const Binary header(heap, parts[1]);
    return header.size() >= export_header_size && header.text().starts_with(export_mark);
}

}  // namespace purlin::stdlib::regex
