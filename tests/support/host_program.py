"""A test case that builds C++ programs against Purlin, as a user would: with CMake and g++."""
import os
from pathlib import Path

from command import CommandTest, free_port

EMBED_OUTPUT = ["restarting squarer after function_clause", "handled since the restart: 1",
                "the other node received 9", "the other node received 16"]


class HostProgramTest(CommandTest):
    def build(self, source: Path, *options: str) -> Path:
        """Gives the new build folder."""
        if sanitizers := os.environ.get("PURLIN_SANITIZE"):  # an instrumented library needs its compiler's runtime
            compiler = ["-DCMAKE_CXX_COMPILER=clang++-19", f"-DCMAKE_CXX_FLAGS=-fsanitize={sanitizers}"]
        else:
            compiler = ["-DCMAKE_CXX_COMPILER=g++", "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Werror"]
        output = self.folder / f"out{len(list(self.folder.glob('out*')))}"
        self.execute("cmake", "-S", source, "-B", output, *compiler, *options)
        self.execute("cmake", "--build", output, timeout=1100)
        return output

    def assert_is_the_embed_example(self, program: Path) -> None:
        self.variables["ERL_EPMD_PORT"] = str(free_port())
        self.assertEqual(self.execute(program).stdout.splitlines(), EMBED_OUTPUT)
