#include "vm/term/short_runs.hpp"

#include <catch2/catch.hpp>
#include <vector>

namespace purlin::vm {
namespace {

using Words = std::vector<Term>;
constexpr Term untouched = Term::nil();

/// What `write` leaves in room for `count` words, and a guard after them.
template <typename Write>
Words written(size_t count, Write write) {
    Words words(count + 1, untouched);
    write(words.data());
    CHECK(words.back() == untouched);
    words.pop_back();
    return words;
}

TEST_CASE("every way to search and change a short run agrees with a vector, at each size and place") {
    for (const ShortRuns& runs : {portable_runs, short_runs}) {
        Words words;
        for (size_t count = 1; count <= ShortRuns::max_count; ++count) {
            words.push_back(Term::small(count));
            CHECK(runs.find(words.data(), count, Term::small(0)) >= count);
            CHECK(runs.find(words.data(), count - 1, words.back()) >= count - 1);
            CHECK(written(count, [&](Term* to) { runs.copy(to, words.data(), count); }) == words);
            for (size_t place = 0; place < count; ++place) {
                Words fewer = words;
                fewer.erase(fewer.begin() + static_cast<ptrdiff_t>(place));
                CHECK(runs.find(words.data(), count, words[place]) == place);
                CHECK(written(count - 1, [&](Term* to) { runs.omit(to, words.data(), count - 1, place); }) ==
                      fewer);
                CHECK(written(count, [&](Term* to) {
                          runs.insert(to, fewer.data(), count, place, words[place]);
                      }) == words);
            }
        }
    }
}

}  // namespace
}  // namespace purlin::vm
