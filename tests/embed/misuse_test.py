"""What g++ and clang say of mistakes in the use of the C++ library."""
# otp: 25
import re
import subprocess
import unittest

from manual import ROOT

COMPILERS = ["g++", "clang++-19"]
GIVEN = """#include <purlin/purlin.hpp>
using namespace purlin;
template <int> struct Odd {};
struct Record { Odd<0> member; };
template <> struct purlin::Convert<Record> : AsRecord<Record, "record", &Record::member> {};
using Choice = std::variant<int, std::string>;
"""
MISUSES = {
    'node.call("m", "f", Odd<1>());': "this type cannot become a term; specialise purlin::Convert",
    "node.send(Term(), Odd<2>());": "this type cannot become a term; specialise purlin::Convert",
    "channel.publish(Odd<3>()).value();": "this type cannot become a term; specialise purlin::Convert",
    "Term().as<std::string_view>();": "a term cannot become this type; ask for one that owns its data",
    "(void)Term(Record());": "a member of this record has no conversion",
    'node.define("m", "f", [](auto) {});': "replace `auto` parameters with purlin::Term",
    'node.define("m", "f", [](Odd<4>) {});': "each parameter must be a value or a const reference",
    'node.define("m", "f", [](int&) {});': "each parameter must be a value or a const reference",
    'node.define("m", "f", [] { return Odd<5>(); });': "the result cannot become a term",
    'node.define("m", "f", [p = std::make_unique<int>()] {});': "must be copyable; capture a std::shared_ptr",
    "node.make_fun([](int, int, int, int, int) {});": "a fun takes at most four arguments",
    "Props<int>([](int) {});": "a handler takes (purlin::Context<Message>&, const Message&)",
    "Props<Choice>([](Context<Choice>&, int) {});": "for every alternative of the variant",
    "Props<int>([](Context<int>&, int n) { return n; });": "answer with context.reply",
    "Props<int>([p = std::make_unique<int>()](Context<int>&, int) {});": "use Props::from_factory",
    "Props<int>::from_factory([](int) {});": "a factory takes nothing or a purlin::Context<Message>&",
    "actor.ask<void>(1);": "for no answer, use tell",
    "actor.ask_async<int>(1).then([](int) {});": "the callback of `then` takes the AskFuture",
}
WRONG_MESSAGE = 'actor.tell("text");'


def complaints(compiler: str, standard: str, source: str) -> str:
    command = [compiler, f"-std={standard}", "-fsyntax-only", f"-I{ROOT}/tools/embed/include", "-xc++", "-"]
    if "clang" in compiler:
        command.append("-ferror-limit=0")
    return subprocess.run(command, input=source, capture_output=True, text=True, timeout=600, check=False).stderr


def errors_in(text: str) -> list[str]:
    return re.findall(r"(?m)^\S+ (?:fatal )?error: (.*)", text)


class MisuseTest(unittest.TestCase):
    def test_each_misuse_is_one_error_that_says_what_to_do(self) -> None:
        advice = list(MISUSES.values())
        for compiler in COMPILERS:
            with self.subTest(compiler):
                source = GIVEN + "".join(
                    f"void f{number}(Node& node, Channel channel, ActorRef<int> actor) {{ {code} }}\n"
                    for number, code in enumerate([*MISUSES, WRONG_MESSAGE]))
                text = complaints(compiler, "c++23", source)
                errors = errors_in(text)
                self.assertEqual(len(errors), len(MISUSES) + 1, text)
                for words in advice:
                    self.assertEqual(sum(words in error for error in errors), advice.count(words), words)
                self.assertIn("send the ActorRef's own type, or make that a std::variant", text)

    def test_an_older_standard_is_one_error_that_names_the_flag(self) -> None:
        for compiler in COMPILERS:
            for standard in ["c++17", "c++20"]:
                with self.subTest(compiler=compiler, standard=standard):
                    text = complaints(compiler, standard, GIVEN)
                    self.assertEqual(len(errors_in(text)), 1, text)
                    self.assertIn("compile with -std=c++23", errors_in(text)[0])
                    self.assertLess(len(text.splitlines()), 10)
