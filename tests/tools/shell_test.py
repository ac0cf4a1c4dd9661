"""The shell in a real terminal: each test has a tmux server of its own."""
import re
import shlex
import time
from pathlib import Path

from command import PURLIN, CommandTest, free_port

LINKS = Path(PURLIN).parent.parent / "lib/purlin/bin"


class ShellTest(CommandTest):
    def tmux(self, *arguments: str) -> str:
        return self.execute("tmux", "-u", "-f", "/dev/null", "-S", self.folder / "tmux", *arguments).stdout

    def open(self, *command: str, prompt: str = r"1>$") -> None:
        script = f'trap : INT; a=$(stty -g); {shlex.join(command)}; echo "status $?"; ' \
                 '[ "$a" = "$(stty -g)" ] && echo mode restored; exec cat'
        self.tmux("new-session", "-d", "-x", "40", "-y", "50", "sh", "-c", script)
        self.addCleanup(self.tmux, "kill-server")
        self.expect(prompt)

    def keys(self, *keys: str) -> None:
        self.tmux("send-keys", *keys)

    def expect(self, pattern: str) -> None:
        deadline = time.monotonic() + 20
        while not re.search(pattern, screen := self.tmux("capture-pane", "-p"), re.MULTILINE):
            self.assertLess(time.monotonic(), deadline, f"{pattern!r} is not on this screen:\n{screen}")
            time.sleep(0.05)

    def test_a_line_can_be_edited_recalled_and_completed(self) -> None:
        self.open(PURLIN)
        self.keys("23 + 49.", "Left", "BSpace", "C-a", "1", "Enter")
        self.expect(r"^1> 123 \+ 4\.\n127\n2>$")
        self.keys("Up")
        self.expect(r"^2> 123 \+ 4\.$")  # OTP drops what is typed ahead of a recall
        self.keys("C-a", "C-d", "Enter")
        self.expect(r"^2> 23 \+ 4\.\n27\n3>$")
        self.keys("lists:flatm", "Tab")
        self.expect(r"^3> lists:flatmap\($")

    def test_an_edit_redraws_a_line_that_wraps(self) -> None:
        self.open(PURLIN)
        self.keys("x" * 36 + "yyyy", "C-a", "ab", "C-e", ".")
        self.expect(rf"^1> ab{'x' * 35}\nxyyyy\.$")
        self.keys(*["BSpace"] * 8, "z")
        self.expect(rf"^1> ab{'x' * 33}z\n\n")

    def test_wide_characters_are_edited_whole(self) -> None:
        self.open(PURLIN)
        self.keys('length("日本語é").', "Left", "Left", "Left", "Left", "BSpace", "Enter")
        self.expect(r'^1> length\("日本é"\)\.\n3$')

    def test_ctrl_g_interrupts_an_evaluation_and_quits(self) -> None:
        self.open(PURLIN)
        self.keys('io:format("looping~n"), (fun L() -> L() end)().', "Enter")
        self.expect("^looping")
        self.keys("C-g")
        self.expect("User switch command")
        self.keys("i", "Enter")
        self.expect("--> i\n -->$")
        self.keys("c", "Enter")
        self.expect(r"exception exit: killed\n\d>$")
        self.keys("C-g")
        self.expect("(?s)switch command.*switch command")
        self.keys("q", "Enter")
        self.expect("status 0\nmode restored")

    def test_ctrl_c_offers_to_continue_and_a_second_one_aborts(self) -> None:
        self.open(PURLIN)
        self.keys("C-c")
        self.expect("BREAK")
        self.keys("c", "Enter")
        self.keys("6 * 7.", "Enter")
        self.expect("^42$")
        self.keys("C-c")
        self.expect("(?s)BREAK.*BREAK")
        self.keys("C-c")
        self.expect("status 0\nmode restored")

    def test_a_module_is_compiled_and_reloaded(self) -> None:
        self.open(PURLIN)
        for version in ("one", "two"):
            self.write("m.erl", f"-module(m).\n-export([v/0]).\nv() -> {version}.\n")
            self.keys("c(m), m:v().", "Enter")
            self.expect(f"^{version}$")

    def test_iex_runs(self) -> None:
        self.open("env", f"PATH={LINKS}:{self.variables['PATH']}", "iex", prompt=r"iex\(1\)>$")
        self.keys("is_map(:erlang.system_in", "Tab")
        self.expect("system_info")
        self.keys("(:purlin_jit))", "Enter")
        self.expect("^true$")

    def start_member(self) -> str:
        self.variables["PURLIN_COOKIE"] = "a secret for this test"
        port = free_port()
        node = self.start("node", "--name", "far@127.0.0.1", "--port", str(port))
        assert node.stdout
        self.assertIn("ready", node.stdout.readline())
        return f"far@127.0.0.1:{port}"

    def test_a_remote_shell_evaluates_there_and_leaves_it_running(self) -> None:
        address = self.start_member()
        piped = self.purlin("shell", "--remote", address, stdin="X = node().\n1 / 0.\nX.\n", status=1)
        self.assertEqual(piped.stdout, "'far@127.0.0.1'\n" * 2)
        self.assertIn("arithmetic", piped.stderr)
        self.open(PURLIN, "shell", "--remote", address)
        self.keys("node().", "Enter")
        self.expect("^'far@127.0.0.1'$")
        self.keys("exit().", "Enter")
        self.expect("status 0\nmode restored")
        self.assertEqual(self.purlin("shell", "--remote", address, stdin="alive.\n").stdout, "alive\n")
