"""A test case that runs the purlin command in a folder of its own."""
import os
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path

PURLIN = os.environ["PURLIN"]
TIMEOUT = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class CommandTest(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.variables = os.environ | {"HOME": folder.name}

    def write(self, name: str, content: str | bytes) -> str:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def execute(self, *command: str | Path, status: int = 0, stdin: str = "",
                timeout: int = TIMEOUT) -> subprocess.CompletedProcess[str]:
        """Runs any program, and checks its exit status."""
        result = subprocess.run(command, cwd=self.folder, env=self.variables, input=stdin, capture_output=True,
                                encoding="utf-8", errors="replace", timeout=timeout, check=False)
        self.assertEqual(result.returncode, status, result.stdout + result.stderr)
        return result

    def purlin(self, *arguments: str, status: int = 0, stdin: str = "") -> subprocess.CompletedProcess[str]:
        return self.execute(PURLIN, *arguments, status=status, stdin=stdin)

    def start(self, *arguments: str) -> subprocess.Popen[str]:
        process = subprocess.Popen([PURLIN, *arguments], cwd=self.folder, env=self.variables, encoding="utf-8",
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        return process
