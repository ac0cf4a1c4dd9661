#include <sstream>

#include "tests/embed/embedding.hpp"

using namespace purlin;
using namespace purlin::testing;
using namespace std::chrono_literals;

namespace {

enum class Colour : uint8_t { red, green };
enum class Own : uint8_t { only };
struct Point {
    int x = 0;
    std::string label;
    bool operator==(const Point&) const = default;
};
struct Origin {
    bool operator==(const Origin&) const = default;
};
struct Letter {
    ActorRef<int> sender;
};

template <typename T>
void check_both_ways(const T& value, const std::string& text) {
    CAPTURE(text);
    CHECK(Term(value) == shared_node().eval(text));
    CHECK((Term(value).as<T>() == value));
}

}  // namespace

// clang-format off
template <> struct purlin::Convert<Point> : AsRecord<Point, "point", &Point::x, &Point::label> {};
template <> struct purlin::Convert<Origin> : AsRecord<Origin, "origin"> {};
template <> struct purlin::Convert<Letter> : AsRecord<Letter, "letter", &Letter::sender> {};
// clang-format on

template <typename Enum>
    requires std::same_as<Enum, Own>
struct purlin::Convert<Enum> {
    static Term to_term(Enum /*value*/) { return Atom{"only"}; }
};

TEST_CASE("the standard library's types, enums and structs become terms and come back") {
    check_both_ways(std::pair(1, std::string("a")), "{1, <<\"a\">>}");
    check_both_ways(std::array{1, 2}, "[1, 2]");
    check_both_ways(std::set{2, 1}, "[1, 2]");
    check_both_ways(std::unordered_set{1}, "[1]");
    check_both_ways(std::unordered_map<int, bool>{{1, true}}, "#{1 => true}");
    check_both_ways(Colour::green, "1");
    check_both_ways(2s, "2000");
    check_both_ways(1500us, "{1500, {1, 1000000}}");
    check_both_ways(std::chrono::hours::max(), "{9223372036854775807, {3600, 1}}");
    check_both_ways(Point{3, "p"}, "{point, 3, <<\"p\">>}");
    check_both_ways(Origin{}, "origin");
    const std::array numbers{1, 2};
    CHECK(Term(std::span(numbers)) == Term(numbers));
    CHECK(Term(Own::only) == Atom{"only"});
}

TEST_CASE("a term that does not fit is an error") {
    CHECK_THROWS_AS((Term(std::vector{1}).as<std::array<int, 2>>()), TermError);
    CHECK_THROWS_AS(Term(256).as<Colour>(), TermError);
    CHECK_THROWS_AS(Term(1500ms).as<std::chrono::seconds>(), TermError);
    CHECK_THROWS_WITH(Term(Origin{}).as<Point>(), "origin is not the record point");
    CHECK_THROWS_AS((Term("text").as<std::variant<int, Point>>()), TermError);
    CHECK_THROWS_AS(Term(1).as<ActorRef<int>>(), TermError);
}

TEST_CASE("a variant is the term of its alternative, marked only if that would be taken for another") {
    using Choice = std::variant<double, int, long, std::monostate, Point, std::string>;
    check_both_ways(Choice(1.5), "1.5");
    check_both_ways(Choice(1), "1");
    check_both_ways(Choice(1L), "{'$variant', 2, 1}");
    check_both_ways(Choice(std::monostate()), "undefined");
    check_both_ways(Choice(Point{1, ""}), "{point, 1, <<>>}");
    CHECK(std::get<std::string>(Term::characters("text").as<Choice>()) == "text");
}

TEST_CASE("an ActorRef is a term, and works when it comes back from its node") {
    ActorSystem system(shared_node());
    const auto echo =
        system.spawn(Props<int>([](Context<int>& context, int n) { context.reply(n); }).with_mailbox(2));
    const Term back = shared_node().call("erlang", "hd", std::vector{Letter{echo}});
    CHECK(back.as<Letter>().sender.ask<int>(4, patience) == 4);
}

TEST_CASE("a term prints, and a function takes views") {
    std::ostringstream out;
    out << Term::tuple({Atom{"ok"}, 1});
    CHECK(out.str() == "{ok,1}");
    shared_node().define("viewer", "size", [](std::string_view text, std::span<const int> more) {
        return text.size() + more.size();
    });
    CHECK(shared_node().call("viewer", "size", "abc", std::vector{1}) == Term(4));
}

TEST_CASE("an ErlangError names the function and the stack") {
    CHECK_THROWS_WITH(shared_node().call("absent", "f", 1), "error: undef in absent:f/1, called with [1]");
    shared_node().load_source("-module(deep). -export([f/1]). f(N) -> [g(N)].\ng(N) when N > 0 -> self().");
    CHECK_THROWS_WITH(shared_node().call("deep", "f", 0),
                      Catch::Contains("deep:g/1, called with [0] (source:2)\n  called from deep:f/1"));
}

TEST_CASE("an actor of one node stays that actor in a message to another node of the program") {
    Node here;
    Node there;
    ActorSystem ours(here);
    ActorSystem theirs(there);
    const auto twice = theirs.spawn(Props<int>([](Context<int>& context, int n) { context.reply(2 * n); }));
    using Many = std::vector<ActorRef<int>>;
    const auto first =
        ours.spawn(Props<Many>([](Context<Many>& context, const Many& all) { context.reply(all[0]); }));
    CHECK(first.ask<ActorRef<int>>({twice}).ask<int>(21) == 42);
}
