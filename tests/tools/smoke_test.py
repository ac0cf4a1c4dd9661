"""Each release boots, compiles, gets hot code optimised, and runs the tour."""
# otp: 25 26 27 28 29
import releases
from command import CommandTest
from manual import ROOT, tour_pattern

HOT = """-module(hot).
-export([main/1]).
main(_) -> io:format("~s ~w", [erlang:system_info(otp_release), until_compiled(600)]).

until_compiled(0) -> false;
until_compiled(Tries) ->
    75025 = fib(25),
    maps:get(compiled, erlang:system_info(purlin_jit)) > 0
        orelse begin timer:sleep(100), until_compiled(Tries - 1) end.

fib(N) when N < 2 -> N;
fib(N) -> fib(N - 1) + fib(N - 2).
"""


class SmokeTest(CommandTest):
    def test_a_program_runs_on_the_release_with_the_jit(self) -> None:
        self.variables |= {"PURLIN_JIT": "on", "XDG_CACHE_HOME": str(self.folder)}
        self.assertEqual(self.purlin("run", self.write("hot.erl", HOT)).stdout, f"{releases.current()} true")

    def test_the_shell_evaluates(self) -> None:
        self.assertIn("1> 42\n", self.purlin(stdin="6 * 7.\n").stdout)

    def test_a_local_launch_needs_no_kernel_application(self) -> None:
        ended = self.purlin("launch", "--", "sh", "-c", "echo hello; sleep 1.3; exit 3", status=3)
        self.assertEqual((ended.stdout, ended.stderr.splitlines()[0]),
                         ("[0] hello\n", "purlin: rank 0 failed with status 3"))

    def test_the_readmes_first_command_prints_what_it_shows(self) -> None:
        self.assertRegex(self.purlin("run", str(ROOT / "examples/cluster.erl")).stdout, tour_pattern())
