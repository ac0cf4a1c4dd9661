"""What `cmake --install` and the Debian package deliver."""
import os
import re

from command import PURLIN, CommandTest

BUILD = os.environ["PURLIN_BUILD"]
WHERE = """-module(w).
-export([main/1]).
main(_) -> io:put_chars([code:which(purlin_run), " ", os:cmd("echo child")]).
"""


class InstallTest(CommandTest):
    def assert_runs_from(self, prefix: str) -> None:
        root = self.folder.resolve() / prefix
        output = self.execute(root / "bin/purlin", "run", self.write("w.erl", WHERE)).stdout
        self.assertEqual(output, f"{root}/lib/purlin/ebin/purlin_run.beam child\n")
        self.assertEqual((root / "lib/purlin/bin/erl").resolve(), root / "bin/purlin")

    def test_an_installed_tree_runs_after_it_is_moved(self) -> None:
        self.execute("cmake", "--install", BUILD, "--prefix", self.folder / "first")
        (self.folder / "first").rename(self.folder / "moved here")
        self.assert_runs_from("moved here")

    def test_the_package_names_its_dependencies_and_runs(self) -> None:
        self.execute("cpack", "--config", f"{BUILD}/CPackConfig.cmake", "-B", self.folder,
                     "-D", "CPACK_DEBIAN_COMPRESSION_TYPE=zstd")
        package = next(self.folder.glob("purlin_*.deb"))
        self.assertRegex(self.execute("dpkg-deb", "--field", package, "Depends").stdout, r"erlang-base.*libgmp10")
        self.execute("dpkg-deb", "--extract", package, "root")
        self.assert_runs_from("root/usr")

    def test_the_manual_page_and_completion_know_every_command(self) -> None:
        self.execute("cmake", "--install", BUILD, "--prefix", self.folder)

        def complete(*words: str) -> list[str]:
            script = 'source share/bash-completion/completions/purlin; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); ' \
                     '_purlin "$1"; echo "${COMPREPLY[@]}"'
            return self.execute("bash", "-c", script, "bash", PURLIN, *words).stdout.split()

        commands = [word for word in complete("") if not word.startswith("-")]
        self.assertLessEqual({"run", "shell", "erl"}, set(commands))
        self.assertEqual(complete("run", "--pa"), ["--path"])
        page = (self.folder / "share/man/man1/purlin.1").read_text()
        self.assertLessEqual(set(commands), set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^\.BR? .*", page)))))
