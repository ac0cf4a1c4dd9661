"""Releases that include erts, and bundles of them. release_life.py, which is slower, goes through every command."""
import releases
from shipping import ShippingTest


class ReleaseTest(ShippingTest):
    def bundle(self, status: int = 0) -> str:
        for name in ("PURLIN_OTP_ROOT", "LD_LIBRARY_PATH"):
            self.variables.pop(name, None)
        return self.purlin("bundle", "deployed", "--output", "one", status=status).stderr

    def test_a_mix_release_runs_on_its_own_purlin_and_so_does_its_bundle(self) -> None:
        if releases.current() == releases.DEBIAN:
            self.skipTest("release_life.py tries Debian's Elixir")
        release = self.mix_release()
        self.variables["GREETING"] = "hello"
        self.assertEqual(self.execute(release / "bin/demo", "start").stdout, "hello purlin 16")
        self.bundle()
        release.rename(self.folder / "gone")
        self.variables["GREETING"] = "bundled"
        self.assertEqual(self.execute("./one").stdout, "bundled purlin 16")

    def test_a_rebar3_release_runs_on_its_own_purlin_and_so_does_its_bundle(self) -> None:
        self.rebar3_project()
        settings = (self.folder / "demo/rebar.config").read_text()
        self.write("demo/rebar.config", settings.replace('vm_args, "./config/vm.args', 'vm_args_src, "./vm.args.src'))
        self.write("demo/vm.args.src", "-sname demo\n-setcookie test\n-eval 'io:write({${WORD:-none}, "
                   "is_pid(whereis(demo_sup)), is_map(erlang:system_info(purlin_jit))}), halt().'")
        self.build("rebar3", "as", "prod", "release")
        release = self.move_away("demo/_build/prod/rel/demo")
        self.assertIn("{none,true,true}", self.execute(release / "bin/demo", "foreground").stdout)
        self.bundle()
        self.variables["WORD"] = "given"
        self.assertEqual(self.execute("./one").stdout, "{given,true,true}")
        (release / "lib/demo-0.1.0").rename(self.folder / "gone")
        self.assertIn("the application demo 0.1.0 is missing", self.bundle(status=1))
