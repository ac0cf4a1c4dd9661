"""The JIT as users meet it: its cache, its log, and the commands that go with it."""
import re

from command import CommandTest

HOT = """
-module(hot).
-export([main/1]).
main(_) -> until_optimised(), io:format("~w~n", [sum(100000, 0)]).
until_optimised() ->
    sum(100000, 0),
    case erlang:system_info(purlin_jit) of
        #{queued := 0, compiled := C, from_cache := F, declined := D} when C + F + D > 0 -> timer:sleep(200);
        _ -> until_optimised()
    end.
sum(0, Sum) -> Sum;
sum(N, Sum) -> sum(N - 1, Sum + N).
"""


class JitTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.cache = self.folder / "cache" / "purlin"
        self.variables |= {"XDG_CACHE_HOME": str(self.cache.parent), "PURLIN_JIT": "on", "PURLIN_JIT_LOG": "1"}
        self.execute("erlc", self.write("hot.erl", HOT))

    def origin_of_code(self) -> str:
        result = self.purlin("run", "hot.beam")
        self.assertEqual(result.stdout, "5000050000\n")
        return re.findall(r"hot:sum/2 (compiled|loaded from the cache)", result.stderr)[0]

    def test_a_second_run_starts_from_a_private_cache(self) -> None:
        self.assertEqual([self.origin_of_code(), self.origin_of_code()], ["compiled", "loaded from the cache"])
        self.assertEqual(self.cache.stat().st_mode & 0o777, 0o700)

    def test_a_damaged_cache_costs_only_time(self) -> None:
        self.origin_of_code()
        for file in self.cache.iterdir():
            contents = bytearray(file.read_bytes())
            contents[len(contents) // 2] ^= 1
            file.write_bytes(contents)
        self.assertEqual(self.origin_of_code(), "compiled")

    def test_a_cache_that_others_can_write_is_not_used(self) -> None:
        self.origin_of_code()
        self.cache.chmod(0o777)
        self.assertEqual(self.origin_of_code(), "compiled")

    def test_a_cache_that_cannot_be_made_costs_only_time(self) -> None:
        self.write("cache", "a file in the way")
        self.assertEqual(self.origin_of_code(), "compiled")

    def test_changed_code_is_compiled_again(self) -> None:
        self.origin_of_code()
        self.execute("erlc", self.write("hot.erl", HOT.replace("Sum + N", "N + Sum")))
        self.assertEqual(self.origin_of_code(), "compiled")

    def test_precompile_fills_the_cache(self) -> None:
        self.assertRegex(self.purlin("precompile", ".").stdout, "5 functions of 1 modules")
        self.assertEqual(self.origin_of_code(), "loaded from the cache")

    def test_precompile_names_a_damaged_file_and_goes_on(self) -> None:
        result = self.purlin("precompile", self.write("bad.beam", "FOR1"), "hot.beam", status=1)
        self.assertIn("purlin: bad.beam: ", result.stderr)
        self.assertIn("of 1 modules", result.stdout)

    def test_a_loop_that_many_processes_share_gets_optimised(self) -> None:
        self.execute("erlc", self.write("shared.erl", """
            -module(shared). -export([main/1]).
            main(_) -> [spawn(fun() -> spin(0) end) || _ <- lists:seq(1, 100)], wait().
            spin(N) -> spin(N bxor 1).
            wait() -> timer:sleep(50), wait(erlang:system_info(purlin_jit)).
            wait(#{compiled := 0}) -> wait();
            wait(_) -> timer:sleep(100)."""))
        self.assertIn("shared:spin/1 compiled", self.purlin("run", "shared.beam").stderr)

    def test_an_unknown_mode_is_named(self) -> None:
        self.variables["PURLIN_JIT"] = "fast"
        self.assertIn("PURLIN_JIT must be", self.purlin("run", "hot.beam", status=2).stderr)

    def test_inspect_lists_what_cannot_be_served(self) -> None:
        self.execute("erlc", self.write("needs.erl", """
            -module(needs). -export([f/1]).
            f(X) -> lists:reverse(X, []), lists:sort(X), lists:nope(X), absent:g(), erts_debug:instructions()."""))
        report = self.purlin("inspect", "needs.beam").stdout
        self.assertIn("  f/1\n", report)
        self.assertIn("{call_ext,1,{extfunc,lists,sort,1}}", report)
        self.assertEqual(report.split("cannot serve:\n")[1].splitlines(), [
            "  absent:g/0 (its module is not on the code path)",
            "  erts_debug:instructions/0 (not implemented)",
            "  lists:nope/1 (no such function)"])
