"""examples/embed and the manual's C++, built against an installed Purlin."""
import os
import re

from host_program import HostProgramTest
from manual import ROOT, examples

PROGRAM = """#include <poll.h>
#include <cassert>
#include <purlin/purlin.hpp>
int main() {{ {} }}
"""
# What the pages' later examples take for granted.
GIVEN_NODE = "purlin::Node node;"
GIVEN_LOOP = 'purlin::Node node({.schedulers = 0}); node.spawn("erlang", "halt", 0);'


def as_statement(example: str) -> str:
    """A comment that gives a variable's value becomes an assertion."""
    code = re.sub(r"(?m)^#include.*", "", example)
    code = re.sub(r"(?m)^(.*? (\w+) = .*;) +// (.*)", r"\1 assert((\2 == decltype(\2)\3));",
                  re.sub(r'// (\d+|".*")', r"// {\1}", code))
    given = "" if GIVEN_NODE in code else GIVEN_LOOP if "dispatch_next" in code else GIVEN_NODE
    return f"{{ {given}\n{code} }}\n"


class ExampleTest(HostProgramTest):
    def setUp(self) -> None:
        super().setUp()
        self.execute("cmake", "--install", os.environ["PURLIN_BUILD"], "--prefix", self.folder / "prefix")
        self.finds_it = f"-DCMAKE_PREFIX_PATH={self.folder / 'prefix'}"

    def test_the_example_builds_and_runs(self) -> None:
        self.assert_is_the_embed_example(self.build(ROOT / "examples/embed", self.finds_it) / "embed")

    def test_the_manuals_examples_build_and_give_what_they_show(self) -> None:
        code = "".join(as_statement(text) for page, _, text in examples("cpp") if page != "architecture.md")
        self.assertGreaterEqual(code.count("assert("), 3)
        self.write("app/app.cpp", PROGRAM.format(code))
        self.write("app/CMakeLists.txt", "cmake_minimum_required(VERSION 3.25)\nproject(app CXX)\n"
                   f"add_executable(app app.cpp)\n{examples('cmake')[0].text}")
        self.execute(self.build(self.folder / "app", self.finds_it) / "app")
