"""Running out of ports or descriptors, and losing the keeper, are errors that a node survives."""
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
