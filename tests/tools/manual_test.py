"""The manual's shell and Erlang examples do what it says. Its C++ is in embed/example_test.py."""
import os
import re
import subprocess
from pathlib import Path

from command import PURLIN, CommandTest, free_port
from manual import examples

# These build or install the checkout, as install_test.py and packaging_test.py do, or an OTP, as run.py does.
SET_UP = ("tools/purlin ", "micromamba ", "tools/build\n")


class ManualTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables |= {"PATH": f"{Path(PURLIN).parent}:{os.environ['PATH']}", "ERL_EPMD_PORT": str(free_port())}
        (self.folder / "build").symlink_to(os.environ["PURLIN_BUILD"])
        self.write("train.py", "print('trained')\n")
        self.write("hello.erl", next(text for _, _, text in examples("erlang") if text.startswith("-module(hello)")))

    def start_until_ready(self, line: str) -> subprocess.Popen[str]:
        process = subprocess.Popen(["bash", "-c", f"exec {line}"], cwd=self.folder, env=self.variables, text=True,
                                   stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        assert process.stdout
        self.assertRegex(process.stdout.readline(), "^(ready|subscribed)", line)
        return process

    def type_in(self, text: str) -> None:
        """Runs each line as a reader would, with loopback addresses standing for the other machines."""
        text = text.replace("10.0.0.", "127.0.0.").replace("4400", str(free_port())).replace("\\\n", "")
        for node in set(re.findall(r"\w+@[\d.]+", text)) - set(re.findall(r"--name (\S+)", text)):
            self.start_until_ready(f"purlin node --name {node}")
        subscribers = []
        for line in (re.sub(r"\s+# .*", "", line) for line in text.splitlines()):
            if line.startswith("purlin node"):
                self.start_until_ready(line.rstrip("& "))
            elif line.endswith("&"):
                subscribers.append(self.start_until_ready(line.rstrip("& ")))
            elif re.match(r"(export )?\w+=", line):
                listing = self.execute("bash", "-ac", f"{line}; env -0").stdout
                self.variables = dict(entry.split("=", 1) for entry in listing.split("\0")[:-1])
            else:
                self.execute("bash", "-o", "pipefail", "-c", line)
        for subscriber in subscribers:
            self.assertEqual(subscriber.wait(60), 0)

    def test_every_shell_command_succeeds(self) -> None:
        scripts = [example for example in examples("sh") if not example.text.startswith(SET_UP)]
        self.assertGreater(len(scripts), 5)
        for page, _, text in scripts:
            with self.subTest(page=page, text=text):
                self.type_in(text)
            self.doCleanups()
            self.setUp()

    def test_every_transcript_is_true(self) -> None:
        steps = [step for _, _, text in examples("console") for step in re.findall(r"(?m)^\$ (.*)\n([^$]*)", text)]
        self.assertTrue(steps)
        for command, output in steps:
            self.assertEqual(self.execute("bash", "-c", command).stdout, output)

    def test_every_erlang_example_holds(self) -> None:
        programs = [example for example in examples("erlang") if not example.text.startswith("-module")]
        self.assertGreater(len(programs), 3)
        for page, _, text in programs:
            with self.subTest(page=page, text=text):
                if dialogue := re.findall(r"(?m)^\d+> ([^%\n]*).*\n(.*)", text):
                    output = self.purlin(stdin="".join(f"{typed.strip()}\n" for typed, _ in dialogue)).stdout
                    self.assertEqual(re.findall(r"(?m)^\d+> ([^*\n]+)", output), [shown for _, shown in dialogue])
                else:
                    output = self.purlin("erl", "-noshell", "-eval", text, "-eval", "io:write(held), halt().").stdout
                    self.assertEqual(output, "held")
