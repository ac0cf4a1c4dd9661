"""Takes releases that include Purlin through start, daemon, remote, rpc, upgrade and stop. CI does not run it.

    PURLIN=$PWD/build/bin/purlin PYTHONPATH=tests/support python3 tests/tools/release_life.py
"""
import os
import pty
import select
import shutil
import subprocess
import time
import unittest
from pathlib import Path

from command import TIMEOUT
from shipping import ShippingTest


class ReleaseLife(ShippingTest):
    def attempt(self, *command: str | Path) -> int:
        return subprocess.run(command, env=self.variables, stdin=subprocess.DEVNULL, capture_output=True,
                              timeout=TIMEOUT).returncode

    def await_status(self, is_zero: bool, *command: str | Path) -> None:
        deadline = time.monotonic() + TIMEOUT
        while (self.attempt(*command) == 0) != is_zero:
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.1)

    def converse(self, command: list[str | Path], *dialogue: tuple[str, str]) -> None:
        """On a terminal, waits for the first text of each pair, and types the second."""
        ours, theirs = pty.openpty()
        with subprocess.Popen(command, env=self.variables | {"TERM": "xterm"}, stdin=theirs, stdout=theirs,
                              stderr=theirs, start_new_session=True) as shell:
            try:
                shown = b""
                for expected, typed in dialogue:
                    while expected.encode() not in shown:
                        self.assertTrue(select.select([ours], [], [], 30)[0], shown)
                        shown += os.read(ours, 4096)
                    os.write(ours, typed.encode())
            finally:
                shell.kill()
                os.close(ours)
                os.close(theirs)

    def test_mix(self) -> None:
        script = self.mix_release() / "bin/demo"
        self.assertEqual(self.execute(script, "eval", "IO.write(Demo.vm())").stdout, "purlin")
        self.addCleanup(self.attempt, script, "stop")
        self.execute(script, "daemon")
        self.await_status(True, script, "pid")
        self.assertEqual(self.execute(script, "rpc", 'IO.write([Demo.vm(), :os.cmd(~c"echo !")])').stdout, "purlin!\n")
        busy = "Enum.find(1..600, fn _ -> :lists.sum(:lists.seq(1, 500_000)); Process.sleep(50); " \
               ":erlang.system_info(:purlin_jit).compiled > 0 end) |> is_integer() |> IO.write()"
        self.assertEqual(self.execute(script, "rpc", busy).stdout, "true")
        self.converse([script, "remote"], (")1> ", "String.upcase(Demo.vm())\r"), ("PURLIN", ""))
        self.execute(script, "stop")
        self.await_status(False, script, "pid")

    def test_rebar3(self) -> None:
        self.rebar3_project()
        self.build("rebar3", "as", "prod", "tar")
        built = self.folder / "demo/_build/prod/rel/demo"
        (self.folder / "unpacked").mkdir()
        self.execute("tar", "-C", "unpacked", "-xf", built / "demo-0.1.0.tar.gz")

        for name in ("rebar.config", "apps/demo/src/demo.app.src"):
            self.write(f"demo/{name}", (self.folder / "demo" / name).read_text().replace("0.1.0", "0.2.0"))
        self.write("demo/apps/demo/src/added.erl", "-module(added).\n-export([f/0]).\nf() -> upgraded.\n")
        self.write("demo/apps/demo/ebin/demo.appup",
                   '{"0.2.0", [{"0.1.0", [{add_module, added}]}], [{"0.1.0", [{delete_module, added}]}]}.')
        self.build("rebar3", "as", "prod", "release")
        self.build("rebar3", "as", "prod", "relup", "-n", "demo", "-v", "0.2.0")
        self.build("rebar3", "as", "prod", "tar")

        release = self.move_away("unpacked")
        script = release / "bin/demo"
        self.addCleanup(self.attempt, script, "stop")
        self.execute(script, "daemon")
        self.assertIn("from_cache", self.execute(script, "rpc", "erlang", "system_info", "[purlin_jit]").stdout)
        self.converse([script, "remote_console"], (")1> ", "is_pid(whereis(demo_sup)).\r"), ("true", ""))
        process = self.execute(script, "pid").stdout
        shutil.copy(built / "demo-0.2.0.tar.gz", release / "releases")
        self.assertIn("Made release permanent", self.execute(script, "upgrade", "0.2.0").stdout)
        self.assertEqual(self.execute(script, "eval", "added:f().").stdout.strip(), "upgraded")
        self.assertEqual(self.execute(script, "pid").stdout, process)
        self.execute(script, "stop")
        self.await_status(False, script, "ping")


if __name__ == "__main__":
    unittest.main()
