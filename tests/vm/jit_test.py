"""The JIT as users meet it: its cache, its log, and the commands that go with it."""
import re
import shutil
from pathlib import Path

from command import PURLIN, CommandTest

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

    def test_tracing_a_function_discards_only_the_code_made_from_it(self) -> None:
        self.execute("erlc", self.write("two.erl", """-module(two). -export([main/1, plain/1, caller/1, inlined/1]).
            main(_) ->
                Run = fun() -> [apply(two, F, [list_to_integer("100000")]) || F <- [inlined, plain, caller]] end,
                Run(),
                io:put_chars(standard_error, "tracing\\n"),
                1 = erlang:trace_pattern({two, inlined, 1}, true, [call_count]),
                Run(),
                io:write(erlang:trace_info({two, inlined, 1}, call_count)).
            plain(0) -> 0; plain(N) -> plain(N - 1).
            caller(0) -> 0; caller(N) -> caller(inlined(N)).
            inlined(N) -> N - 1."""))
        self.variables["PURLIN_JIT"] = "stress"
        result = self.purlin("run", "two.beam")
        before, after = result.stderr.split("tracing\n")
        self.assertEqual(result.stdout, "{call_count,100001}")
        self.assertIn("two:plain/1", before)
        self.assertEqual(set(re.findall(r"two:(plain|caller)/1", after)), {"caller"})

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

    def stand_in_for_compiler(self, script: str) -> str:
        """A copy of Purlin whose compiler is that script, in which $REAL is the real one."""
        build = Path(PURLIN).resolve().parents[1]
        library = self.folder / "lib/purlin"
        library.mkdir(parents=True)
        for part in (build / "lib/purlin").iterdir():
            (library / ("real" if part.name == "purlin-compiler" else part.name)).symlink_to(part)
        self.write("lib/purlin/purlin-compiler", f"#!/bin/sh\nREAL={library}/real\n{script}\n")
        (library / "purlin-compiler").chmod(0o755)
        (self.folder / "bin").mkdir()
        return str(shutil.copy(build / "bin/purlin", self.folder / "bin"))

    def test_a_compiler_that_dies_is_started_again(self) -> None:
        purlin = self.stand_in_for_compiler('[ -e died ] && exec "$REAL"; touch died; kill -SEGV $$')
        self.assertIn("hot:sum/2 compiled", self.execute(purlin, "run", "hot.beam").stderr)
        self.assertTrue((self.folder / "died").exists())

    def test_without_a_compiler_the_cache_still_serves_and_a_plan_waits_for_precompile(self) -> None:
        purlin = self.stand_in_for_compiler('[ -e works ] && exec "$REAL"; exit 1')
        result = self.execute(purlin, "run", "hot.beam")
        self.assertEqual(result.stdout, "5000050000\n")
        self.assertIn("hot:sum/2 declined: the compiler has failed", result.stderr)
        self.write("works", "")
        self.assertRegex(self.execute(purlin, "precompile").stdout, r"^[1-9]\d* functions that earlier runs found hot")
        self.assertEqual(list(self.cache.glob("*.plan-*")), [])
        (self.folder / "works").unlink()
        self.assertIn("hot:sum/2 loaded from the cache", self.execute(purlin, "run", "hot.beam").stderr)

    def test_an_idle_compiler_ends(self) -> None:
        purlin = self.stand_in_for_compiler('echo $$ > compiler; exec "$REAL"')
        self.execute("erlc", self.write("hot.erl", HOT.replace("timer:sleep(200)", "gone()") + """
            gone() ->
                {ok, Pid} = file:read_file("compiler"),
                timer:sleep(20),
                filelib:is_dir(<<"/proc/", (string:trim(Pid))/binary>>) andalso gone()."""))
        self.assertEqual(self.execute(purlin, "run", "hot.beam").stdout, "5000050000\n")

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
