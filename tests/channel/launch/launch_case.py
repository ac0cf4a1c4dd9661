"""What the unittest modules of this folder share."""
import json
import os
import select
import subprocess
import unittest
from typing import Any

from harness import fixture

PURLIN = os.environ["PURLIN"]
PATIENCE = 60
AWAIT_GO = "while [ ! -e go ]; do sleep 0.01; done"


def numbers(last: int) -> list[bytes]:
    return [b"%d" % number for number in range(1, last + 1)]


def read_until(descriptor: int, wanted: bytes) -> bytes:
    """Reads without waiting for a newline."""
    seen = b""
    while wanted not in seen:
        assert select.select([descriptor], [], [], PATIENCE)[0], f"no {wanted!r} after {seen!r}"
        more = os.read(descriptor, 1)
        assert more, f"no {wanted!r} in {seen!r}"
        seen += more
    return seen


class CommandTest(unittest.TestCase):
    def setUp(self) -> None:
        self.purlin = self.enterContext(fixture([PURLIN]))
        self.addCleanup(self.reap)

    def reap(self) -> None:
        for process in self.purlin.started:
            with process:
                process.kill()

    def finish(self, *arguments: str, text: bytes = b"", **options: Any) -> tuple[int, bytes, bytes]:
        process = self.purlin.start(*arguments, stdin=subprocess.PIPE, **options)
        out, err = process.communicate(text, timeout=PATIENCE)
        return process.returncode, out, err

    def succeed(self, *arguments: str, **options: Any) -> bytes:
        status, out, err = self.finish(*arguments, **options)
        self.assertEqual(status, 0, err)
        return out

    def jobs(self, address: str) -> dict[str, Any]:
        return {job["name"]: job for job in json.loads(self.succeed("jobs", "--json", "--join", address))}

    def go(self) -> None:
        (self.purlin.folder / "go").touch()
