"""examples/embed and the manual's C++, built against an installed Purlin."""
import os
import re

from command import free_port
from host_program import HostProgramTest
from manual import ROOT, examples

PROGRAM = """#include <poll.h>
#include <cassert>
#include <purlin/purlin.hpp>
int main() {{ {} }}
"""
EXITING = """#include <purlin/purlin.hpp>
int main() {
    static purlin::ActorSystem system;
    system.spawn(purlin::Props<int>([](purlin::Context<int>&, int status) { std::exit(status); }))
        .ask(7, std::chrono::minutes(1));
}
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

    def test_the_worker_service_does_every_job_through_a_crash(self) -> None:
        self.variables["ERL_EPMD_PORT"] = str(free_port())
        run = self.execute(self.build(ROOT / "examples/worker", self.finds_it) / "worker", self.folder / "data")
        self.assertEqual(run.stdout, "20 jobs done by 2 workers\n")
        self.assertRegex(run.stderr, r"error: the actor /user/\w+ failed, and is restarted: .*unlucky job 7")

    def test_a_program_built_with_pkg_config_exits_from_a_handler(self) -> None:
        self.variables["PKG_CONFIG_PATH"] = str(self.folder / "prefix/lib/pkgconfig")
        flags = self.execute("pkg-config", "--cflags", "--libs", "purlin").stdout.split()
        sanitizers = os.environ.get("PURLIN_SANITIZE")
        compiler = ["clang++-19", f"-fsanitize={sanitizers}"] if sanitizers else ["g++"]
        # What a running node holds is not freed, and its threads are not joined.
        for name, option in [("ASAN_OPTIONS", "detect_leaks=0"), ("TSAN_OPTIONS", "report_thread_leaks=0")]:
            self.variables[name] = f"{os.environ.get(name, '')}:{option}"
        self.write("exiting.cpp", EXITING)
        self.execute(*compiler, "exiting.cpp", "-o", "exiting", *flags, timeout=1100)
        run = self.execute("sh", "-c", "./exiting; echo $?")
        self.assertEqual(run.stdout, "7\n", run.stderr)

    def test_the_manuals_examples_build_and_give_what_they_show(self) -> None:
        code = "".join(as_statement(text) for page, _, text in examples("cpp") if page != "architecture.md")
        self.assertGreaterEqual(code.count("assert("), 3)
        self.write("app/app.cpp", PROGRAM.format(code))
        self.write("app/CMakeLists.txt", "cmake_minimum_required(VERSION 3.25)\nproject(app CXX)\n"
                   f"add_executable(app app.cpp)\n{examples('cmake')[0].text}")
        self.execute(self.build(self.folder / "app", self.finds_it) / "app")
