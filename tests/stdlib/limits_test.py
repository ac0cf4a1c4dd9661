"""Passing a limit of docs/limits.md, or losing the keeper, is an error that a node survives."""
import itertools
import os
import unittest
from pathlib import Path

from command import PURLIN, CommandTest

UNTIL_ERROR = 'Fill = fun F(Open) -> case catch Open() of {ok, _} -> F(Open); P when is_port(P) -> F(Open); ' \
              "{'EXIT', {Why, _}} -> Why; {error, Why} -> Why end end, "


class LimitsTest(CommandTest):
    def evaluate(self, body: str, *flags: str, descriptors: int = 4096) -> str:
        return self.execute("prlimit", f"--nofile={descriptors}", PURLIN, "erl", "-noshell", *flags,
                            "-eval", f"{UNTIL_ERROR} io:write(begin {body} end), halt().").stdout

    def test_the_port_limit_is_a_system_limit(self) -> None:
        body = 'Why = Fill(fun() -> open_port({spawn_driver, "udp_inet"}, []) end), {Why, length(erlang:ports())}'
        self.assertEqual(self.evaluate(body, "+Q", "1024"), "{system_limit,1024}")

    def test_a_missing_driver_is_an_error_and_no_command(self) -> None:
        body = 'try open_port({spawn, "absent_drv ; touch ran"}, []) of _ -> a_command catch error:Why -> Why end'
        self.assertEqual(self.evaluate(body), "badarg")
        self.assertFalse((self.folder / "ran").exists())

    def test_the_atom_limit_may_be_lowered_or_raised(self) -> None:
        self.write("fill.erl", """-module(fill). -export([atoms/1]).
            atoms(N) ->
                try list_to_atom(integer_to_list(N)) of Last -> put(last, Last), atoms(N + 1)
                catch error:system_limit -> {erlang:system_info(atom_count), register(get(last), self())} end.""")
        self.execute("erlc", "fill.erl")
        for limit in (50000, 1200000):
            self.assertEqual(self.evaluate("fill:atoms(0)", "+t", str(limit)), f"{{{limit},true}}")

    def test_hmax_kills_a_process_whose_heap_stack_or_mailbox_grows_for_ever(self) -> None:
        body = """Flood = fun F(To) -> To ! lists:duplicate(1000, a), is_process_alive(To) andalso F(To) end,
            Ways = [fun() -> (fun F(L) -> F([a | L]) end)([]) end, fun F() -> [F()] end,
                    fun() -> Me = self(), spawn(fun() -> Flood(Me) end), receive never -> ok end end],
            [begin {_, Ref} = spawn_monitor(Way), receive {_, Ref, _, _, Why} -> Why end end || Way <- Ways]"""
        self.assertEqual(self.evaluate(body, "+hmax", "500000", "+hmaxel", "false"), "[killed,killed,killed]")

    def test_the_descriptor_limit_is_emfile_and_passes(self) -> None:
        for opening in ('file:open("/dev/null", [raw])', "gen_tcp:listen(0, [{ip, loopback}])",
                        'open_port({spawn, "cat"}, [])'):
            body = f"""Open = fun() -> {opening} end, _ = Open(), os:cmd("true"), io_lib:write(a),
                {{_, Ref}} = spawn_monitor(fun() -> exit(Fill(Open)) end),
                Why = receive {{'DOWN', Ref, _, _, W}} -> W end,
                timer:sleep(100), {{Why, os:cmd("printf 1")}}"""
            self.assertEqual(self.evaluate(body, "-s", "timer", "start", descriptors=64), "{emfile,[49]}", opening)

    def test_a_killed_keeper_is_replaced(self) -> None:
        body = """P = open_port({spawn, "sh -c 'read go; kill -KILL $PPID; sleep 1'"}, [exit_status]),
            port_command(P, "\\n"),
            receive {P, {exit_status, Status}} -> {Status, os:cmd("printf 1")} end"""
        self.assertEqual(self.evaluate(body), "{137,[49]}")


@unittest.skipIf(os.environ.get("PURLIN_SANITIZE"), "a sanitizer reserves more address space than any cap")
class MemoryCapTest(CommandTest):
    """Each case is a function of passing_limits.erl."""

    def setUp(self) -> None:
        super().setUp()
        self.variables["ERL_FLAGS"] = "+S 2 +P 262144"  # each thread's stack counts, and each process
        self.execute("erlc", Path(__file__).with_name("limit_cases") / "passing_limits.erl")

    def assert_outcomes(self, outcomes: dict[str, str], megabytes: int = 1024, stderr: str = "") -> None:
        for (case, outcome), cap, jit in itertools.product(outcomes.items(), ("as", "data"), ("off", "on")):
            with self.subTest(case=case, cap=cap, jit=jit):
                self.variables["PURLIN_JIT"] = jit
                capped = ["prlimit", f"--{cap}={megabytes << 20}", PURLIN]
                result = self.execute(*capped, "run", "passing_limits.beam", case)
                self.assertEqual(result.stdout.splitlines()[-1], f"{outcome}, and the node is alive")
                self.assertIn(stderr, result.stderr)

    def test_a_node_starts_in_little_memory(self) -> None:
        self.assert_outcomes({"nothing": "ok"}, megabytes=300)

    def test_passing_a_fixed_limit_is_an_error(self) -> None:
        self.assert_outcomes({"atoms": "system_limit", "long_atom": "system_limit", "processes": "system_limit",
                              "tuple": "badarg", "integer": "system_limit", "persistent_terms": "system_limit"})

    def test_a_built_in_function_without_memory_raises(self) -> None:
        self.assert_outcomes({"binary": "system_limit", "table": "system_limit", "shared_parts": "system_limit"})

    def test_arithmetic_without_memory_raises(self) -> None:
        self.assert_outcomes({"arithmetic": "system_limit"}, megabytes=400)

    def test_a_process_without_memory_exits_and_is_named(self) -> None:
        self.assert_outcomes({"heap": "system_limit", "stack": "system_limit"}, stderr="out of memory: process <0.")

    def test_nesting_has_no_limit_of_its_own(self) -> None:
        self.assert_outcomes({"nesting": "ok"})

    def test_a_node_that_cannot_go_on_says_why(self) -> None:
        result = self.execute("prlimit", f"--as={50 << 20}", PURLIN, "erl", "-noshell", status=1)
        self.assertEqual(result.stderr, "purlin: out of memory\n")
