"""The shell in a real terminal: each test has a tmux server of its own."""
import re
import shlex
import time
from collections.abc import Callable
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

    def wait_for(self, pattern: str, read: Callable[[], str]) -> None:
        deadline = time.monotonic() + 20
        while not re.search(pattern, text := read(), re.MULTILINE):
            self.assertLess(time.monotonic(), deadline, f"{pattern!r} is not in:\n{text.rstrip()}")
            time.sleep(0.05)

    def expect(self, pattern: str) -> None:
        self.wait_for(pattern, lambda: self.tmux("capture-pane", "-p"))

    def has(self, module: str, function: str, arity: int) -> bool:
        question = f"code:ensure_loaded({module}), io:write(erlang:function_exported({module}, {function}, {arity}))"
        return self.purlin("erl", "-noinput", "-eval", question + ", halt().").stdout == "true"

    def require(self, module: str, function: str, arity: int) -> None:
        if not self.has(module, function, arity):
            self.skipTest(f"this OTP has no {module}:{function}/{arity}")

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

    def test_an_earlier_line_of_an_expression_can_be_edited(self) -> None:
        self.require("shell", "start_interactive", 1)
        self.open(PURLIN)
        self.keys("[first,", "Enter")
        self.expect(r"^1> \[first,\n")
        self.keys("second].")
        self.expect(r"second\]\.$")
        self.keys("C-Up", "C-e", "new,")
        self.expect(r"^1> \[first,new,\n.* second\]\.$")
        self.keys("C-Down", "C-e", "Enter")
        self.expect(r"^\[first,new,second\]\n2>$")

    def test_h_shows_documentation(self) -> None:
        self.write("app/ebin/m.erl", "-module(m).\n")
        self.write("app/doc/chunks/m.chunk", "")
        chunk = '{docs_v1, 0, erlang, <<"text/plain">>, #{<<"en">> => <<"Words about m.">>}, #{}, []}'
        self.purlin("erl", "-noinput", "-eval", 'compile:file("app/ebin/m", [{outdir, "app/ebin"}]), '
                    f'file:write_file("app/doc/chunks/m.chunk", term_to_binary({chunk})), halt().')
        self.open(PURLIN, "shell", "--path", "app/ebin")
        self.keys("h(m).", "Enter")
        self.expect(r"(?s)Words about m\..*^2>$")

    def test_a_resized_window_wraps_at_its_new_width(self) -> None:
        self.open(PURLIN)
        self.tmux("resize-window", "-x", "60", "-y", "50")
        self.keys("(fun W() -> io:columns() == {ok, 60} orelse W() end)().", "Enter")
        self.expect("^true\n2>$")
        self.keys("x" * 45, "C-a", "ab")
        self.expect(f"^2> ab{'x' * 45}$")

    def test_a_stopped_shell_takes_the_keyboard_again(self) -> None:
        self.open("env", "PS1=job$", "bash", "--norc", prompt=r"^job\$$")
        self.keys(shlex.quote(PURLIN), "Enter")
        self.expect("^1>$")
        self.keys("C-z")
        self.expect(r"(?s)Stopped.*^job\$$")
        self.keys("clear; echo resumed; fg", "Enter")
        self.expect("^resumed$")
        terminal = self.tmux("display-message", "-p", "#{pane_tty}").strip()
        self.wait_for("-icanon", lambda: self.execute("stty", "-a", "-F", terminal).stdout)
        self.keys("* 7.", "C-a", "6 ", "Enter")
        self.expect("^42$")

    def test_a_program_reads_single_keys(self) -> None:
        self.require("prim_tty", "read", 2)
        self.open(PURLIN, "erl", "-noshell", "-eval", 'shell:start_interactive({noshell, raw}), '
                  'io:format("got ~p\\r\\n", [io:get_chars("key?", 1)]), halt().', prompt=r"key\?")
        self.keys("k")
        self.expect(r'key\?got "k"\nstatus 0\nmode restored')

    def test_a_terminal_that_cannot_move_its_cursor_gets_the_plain_shell(self) -> None:
        self.open("env", "TERM=dumb", PURLIN)
        self.keys("6 * 7.", "Enter")
        self.expect("^42\n2>$")
        self.keys("halt(3).", "Enter")
        self.expect("status 3\nmode restored")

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
        self.expect("(?s)--> i\n.* -->$")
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

    def test_the_break_menu_reports_and_returns_to_the_shell(self) -> None:
        self.open(PURLIN)
        self.keys("C-c")
        self.expect("BREAK")
        self.keys("i", "Enter")
        self.expect(r"^process_count: \d+\nport_count: \d+$")
        self.keys("* 7.", "C-a", "6 ", "Enter")
        self.expect("^42$")

    def test_with_plus_bc_ctrl_c_interrupts_an_evaluation(self) -> None:
        self.open(PURLIN, "erl", "+Bc")
        self.keys('io:format("looping~n"), (fun L() -> L() end)().', "Enter")
        self.expect("^looping")
        self.keys("C-c")
        self.expect("exception exit: killed")

    def test_a_module_is_compiled_and_reloaded(self) -> None:
        self.open(PURLIN)
        for version in ("one", "two"):
            self.write("m.erl", f"-module(m).\n-export([v/0]).\nv() -> {version}.\n")
            self.keys("c(m), m:v().", "Enter")
            self.expect(f"^{version}$")

    def test_iex_runs(self) -> None:
        version = self.execute("sh", "-c", "elixir --version || true").stdout
        if self.has("shell", "start_interactive", 1) and not re.search(r"Elixir 1\.(1[5-9]|[2-9]\d)", version):
            self.skipTest("OTP's new shell needs Elixir 1.15, on stock too")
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
        self.keys("lists:flatm", "Tab")
        self.expect(r"lists:flatmap\($")
        self.keys("C-a", "C-k", "exit().", "Enter")
        self.expect("status 0\nmode restored")
        self.assertEqual(self.purlin("shell", "--remote", address, stdin="alive.\n").stdout, "alive\n")

    def test_remsh_attaches_to_a_named_node(self) -> None:
        port = str(free_port())
        common = ["erl", "-setcookie", "secret", "-start_epmd", "false", "-erl_epmd_port", port]
        node = self.start(*common, "-name", "far@127.0.0.1", "-kernel", "inet_dist_use_interface", "{127,0,0,1}",
                          "-noinput", "-eval", 'io:format("ready~n")')
        assert node.stdout
        self.assertEqual(node.stdout.readline(), "ready\n")
        self.open(PURLIN, *common, "-name", "near@127.0.0.1", "-dist_listen", "false", "-remsh", "far@127.0.0.1")
        self.keys("node().", "Enter")
        self.expect("^'far@127.0.0.1'$")
        self.keys("C-g")
        self.expect("User switch command")
        self.keys("q", "Enter")
        self.expect("status 0\nmode restored")
        self.assertIsNone(node.poll())
