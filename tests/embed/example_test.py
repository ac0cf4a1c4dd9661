"""examples/embed, built as a user would: with g++, against an installed Purlin."""
import os
import socket
from pathlib import Path

from command import CommandTest

BUILD = Path(os.environ["PURLIN_BUILD"])
EXAMPLE = Path(__file__).resolve().parents[2] / "examples/embed"


class ExampleTest(CommandTest):
    def test_the_example_builds_against_an_installed_purlin_and_runs(self) -> None:
        if sanitizers := os.environ.get("PURLIN_SANITIZE"):  # an instrumented library needs its compiler's runtime
            compiler = ["-DCMAKE_CXX_COMPILER=clang++-19", f"-DCMAKE_CXX_FLAGS=-fsanitize={sanitizers}"]
        else:
            compiler = ["-DCMAKE_CXX_COMPILER=g++", "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Werror"]
        self.execute("cmake", "--install", BUILD, "--prefix", self.folder / "prefix")
        self.execute("cmake", "-S", EXAMPLE, "-B", "out", f"-DCMAKE_PREFIX_PATH={self.folder / 'prefix'}", *compiler)
        self.execute("cmake", "--build", "out")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.variables["ERL_EPMD_PORT"] = str(probe.getsockname()[1])
        self.assertEqual(self.execute(self.folder / "out/embed").stdout.splitlines(), [
            "restarting squarer after function_clause", "handled since the restart: 1",
            "the other node received 9", "the other node received 16"])
