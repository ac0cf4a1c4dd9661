"""Which Erlang/OTP a node runs on."""
import os
import shutil
from pathlib import Path

from command import PURLIN, CommandTest

LINKS = Path(PURLIN).parent.parent / "lib/purlin/bin"
STOCK = shutil.which("erl") or "erl"
ASK_ROOT = ["-noshell", "-eval", "io:put_chars(code:root_dir()), halt()."]


class OtpChoiceTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables.pop("PURLIN_OTP_ROOT", None)
        self.stock_root = Path(self.execute(STOCK, *ASK_ROOT).stdout)

    def other_otp(self, name: str) -> Path:
        """Another installation, whose libraries are the stock one's."""
        root = self.folder / name
        (root / "bin").mkdir(parents=True)
        for entry in ("lib", "releases", *(path.name for path in self.stock_root.glob("erts-*"))):
            (root / entry).symlink_to(self.stock_root / entry)
        for boot in self.stock_root.glob("bin/*.boot"):
            (root / "bin" / boot.name).symlink_to(boot)
        erlexec = next(root.glob("erts-*/bin/erlexec"))
        self.script(f"{name}/bin/erl", f"ROOTDIR='{root}' BINDIR='{erlexec.parent}' EMU=beam exec '{erlexec}' \"$@\"")
        return root

    def script(self, name: str, line: str) -> Path:
        path = self.folder / self.write(name, f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)
        return path.parent

    def root_with(self, *folders: Path) -> Path:
        self.variables["PATH"] = ":".join([*map(str, folders), os.environ["PATH"]])
        return Path(self.purlin("erl", *ASK_ROOT).stdout)

    def test_the_first_stock_erl_on_the_path_wins_and_purlins_own_links_are_skipped(self) -> None:
        first, second = self.other_otp("first one"), self.other_otp("second")
        self.assertEqual(self.root_with(LINKS, first / "bin", second / "bin"), first)

    def test_the_variable_comes_before_the_path(self) -> None:
        self.variables["PURLIN_OTP_ROOT"] = str(self.other_otp("named"))
        self.assertEqual(self.root_with(self.other_otp("other") / "bin"), self.folder / "named")

    def test_without_any_erl_on_the_path_it_is_the_one_of_the_build(self) -> None:
        self.variables["PATH"] = str(self.folder)
        built_with = (LINKS.parent / "lib").resolve().parent
        self.assertEqual(Path(self.purlin("erl", *ASK_ROOT).stdout).resolve(), built_with)

    def test_a_shim_that_is_a_script_is_followed(self) -> None:
        chosen = self.other_otp("installs/28")
        self.assertEqual(self.root_with(self.script("shims/erl", f'exec "{chosen}/bin/erl" "$@"')), chosen)

    def test_a_shim_that_is_a_link_to_its_manager_is_followed(self) -> None:
        chosen = self.other_otp("installs/28")
        manager = self.script("tools/manager", f'exec "{chosen}/bin/$(basename "$0")" "$@"') / "manager"
        (self.folder / "shims").mkdir()
        (self.folder / "shims/erl").symlink_to(manager)
        self.assertEqual(self.root_with(self.folder / "shims"), chosen)

    def test_a_shim_that_fails_or_leads_to_purlin_is_passed_over(self) -> None:
        chosen = self.other_otp("real")
        failing = self.script("failing/erl", "echo No version is set >&2; exit 126")
        circular = self.script("circular/erl", f'exec "{PURLIN}" erl "$@"')
        self.assertEqual(self.root_with(failing, circular, chosen / "bin"), chosen)

    def test_a_node_that_a_node_starts_has_the_same_release(self) -> None:
        chosen = self.other_otp("chosen")
        self.root_with(chosen / "bin")
        child = 'io:put_chars(os:cmd(os:getenv("PURLIN") ++ " --version")), halt().'
        self.assertIn(f" in {chosen}\n", self.execute(LINKS / "erl", "-noshell", "-eval", child).stdout)

    def test_the_erl_link_gives_a_root_whose_emulator_is_purlin(self) -> None:
        root = Path(self.execute(LINKS / "erl", *ASK_ROOT).stdout)
        self.assertEqual((root / "lib").resolve(), (self.stock_root / "lib").resolve())
        self.assertEqual([path.resolve() for path in root.glob("erts-*/bin/erlexec")], [Path(PURLIN).resolve()])

    def test_the_version_names_the_release_and_its_root(self) -> None:
        release = self.execute(STOCK, "-noshell", "-eval", "io:put_chars(erlang:system_info(otp_release)), halt().")
        self.assertRegex(self.purlin("--version").stdout,
                         rf"^purlin \S+\nErlang/OTP {release.stdout} \(erts [\d.]+\) in {self.stock_root}\n$")

    def test_a_missing_otp_says_what_to_install(self) -> None:
        self.variables["PURLIN_OTP_ROOT"] = str(self.folder)
        self.assertIn("apt install erlang", self.purlin("erl", status=1).stderr)

    def test_a_release_that_is_too_new_or_too_old_is_named_beside_those_that_run(self) -> None:
        for erts, advice in (("18.0", "release 30.*OTP 25 to 29; upgrade Purlin"),
                             ("12.3", "release 24.*OTP 25 to 29; install a later one")):
            self.write(f"{erts}/lib/erts-{erts}/ebin/init.beam", "")
            self.variables["PURLIN_OTP_ROOT"] = str(self.folder / erts)
            self.assertRegex(self.purlin("erl", status=1).stderr, advice)
