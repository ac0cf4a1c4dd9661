"""A test case that builds releases with Purlin first in PATH, and runs them where there is no Erlang."""
import os
import shutil
import subprocess
import unittest
from pathlib import Path

import releases
from command import PURLIN, CommandTest, free_port

LINKS = Path(PURLIN).parent.parent / "lib/purlin/bin"


@unittest.skipIf(os.environ.get("PURLIN_SANITIZE"), "such a build is not for shipping")
class ShippingTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables |= {"ERL_EPMD_PORT": str(free_port()), "XDG_CACHE_HOME": str(self.folder / "cache")}

    def build(self, *command: str) -> None:
        """Runs a build tool in the project `demo`."""
        self.execute("sh", "-c", f'cd demo && PATH={LINKS}:$PATH exec "$@"', "sh", *command)

    def mix_release(self) -> Path:
        if not shutil.which("mix", path=self.variables["PATH"]):
            self.skipTest("Elixir is not installed")
        self.write("demo/mix.exs", """defmodule Demo.MixProject do
            use Mix.Project
            def project, do: [app: :demo, version: "0.1.0"]
            def application, do: [extra_applications: [:logger, :crypto], mod: {Demo, []}]
            end""")
        self.write("demo/lib/demo.ex", """defmodule Demo do
            def start(_, _) do
              if greeting = Application.get_env(:demo, :greeting) do
                IO.write([greeting, " ", vm(), " ", Enum.join(1..byte_size(:crypto.hash(:md5, "")) |> Enum.take(-1))])
                System.halt()
              end
              Supervisor.start_link([], strategy: :one_for_one)
            end
            def vm, do: if(is_map(:erlang.system_info(:purlin_jit)), do: "purlin")
            end""")
        self.write("demo/config/runtime.exs", 'import Config\nconfig :demo, greeting: System.get_env("GREETING")\n')
        self.build("mix", "release", "--quiet")
        if (release := releases.current()) != releases.DEBIAN:  # its crypto needs its own OpenSSL, on stock too
            self.variables["LD_LIBRARY_PATH"] = str(releases.home() / str(release) / "lib")
        return self.move_away("demo/_build/dev/rel/demo")

    def rebar3_project(self) -> None:
        if subprocess.run(["rebar3", "version"], cwd=self.folder, env=self.variables, capture_output=True).returncode:
            self.skipTest("this OTP cannot load Debian's rebar3, on stock either")
        self.execute("rebar3", "new", "release", "demo")

    def move_away(self, release: str) -> Path:
        """Also shows that it has no link to the machine that built it, and no stock VM."""
        moved = (self.folder / release).rename(self.folder / "deployed")
        self.assertEqual([path for path in moved.rglob("*") if path.is_symlink() or path.name == "beam.smp"], [])
        self.variables["PURLIN_OTP_ROOT"] = str(self.folder / "nowhere")
        return moved
