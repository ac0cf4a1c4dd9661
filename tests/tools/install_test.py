"""What `cmake --install` delivers."""
# otp: 25
import os
import re

from command import PURLIN, CommandTest

BUILD = os.environ["PURLIN_BUILD"]
WHERE = """-module(w).
-export([main/1]).
main(_) -> io:put_chars([code:which(purlin_run), " ", os:cmd("echo child")]).
"""


class InstallTest(CommandTest):
    def test_an_installed_tree_runs_after_it_is_moved(self) -> None:
        self.execute("cmake", "--install", BUILD, "--prefix", self.folder / "first")
        root = (self.folder / "first").rename(self.folder / "moved here").resolve()
        output = self.execute(root / "bin/purlin", "run", self.write("w.erl", WHERE)).stdout
        self.assertEqual(output, f"{root}/lib/purlin/ebin/purlin_run.beam child\n")
        self.assertEqual((root / "lib/purlin/bin/erl").resolve(), root / "bin/purlin")

    def test_without_the_compiler_it_says_so_once_and_goes_on(self) -> None:
        self.execute("cmake", "--install", BUILD, "--prefix", self.folder)
        (self.folder / "lib/purlin/purlin-compiler").unlink()
        self.variables["PURLIN_JIT"] = "eager"
        result = self.execute(self.folder / "bin/purlin", "erl", "-noshell", "-eval", "io:write(6 * 7), halt().")
        self.assertEqual(result.stdout, "42")
        self.assertRegex(result.stderr, r"\Apurlin: running without the JIT's compiler: .*purlin-compiler.*\n\Z")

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
