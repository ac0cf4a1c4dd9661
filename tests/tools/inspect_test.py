"""`purlin inspect`."""
import releases
from command import CommandTest

ORDINARY = """io:format("~p~n", [lists:sort(X)]), gen_server:call(a, b), gen_tcp:connect(X, 1, []), file:read_file(X),
    crypto:hash(sha, X), ssl:start(), socket:open(inet, stream), zlib:gzip(X), logger:error(X), erts_debug:size(X),
    code:purge(X), dbg:tracer(), mnesia:start(), os:cmd(X), re:run(X, X), erlang:memory(), application:start(X)"""


class InspectTest(CommandTest):
    def compile(self, path: str, body: str) -> str:
        """Makes PATH.beam, whose f/1 has this body."""
        folder, _, module = f"./{path}".rpartition("/")
        source = self.write(f"{path}.erl", f"-module({module}). -export([f/1]). f(X) -> {body}.")
        self.execute("erlc", "-o", folder, source)
        return f"{path}.beam"

    def gaps(self, *arguments: str) -> list[str]:
        report = self.purlin("inspect", "--check", *arguments, status=1).stdout
        return [line.strip() for line in report.split("cannot serve:\n")[1].splitlines()]

    def test_calls_are_followed_to_the_native_that_is_missing(self) -> None:
        beam = self.compile("m", "erl_ddll:load_driver(X, X), gen_sctp:open(), dbg:trace_port(file, X)")
        self.assertEqual(self.gaps(beam), [
            "erl_ddll:load_driver/2 (needs erl_ddll:try_load/3, which is not implemented)",
            "gen_sctp:open/0 (needs SCTP)"])

    def test_a_function_that_can_return_without_the_native_is_no_gap(self) -> None:
        self.compile("lib/always", "is_list(X) orelse error(badarg), {ok, erl_ddll:load(X, X)}")
        self.compile("lib/sometimes", "case X of driver -> erl_ddll:load(X, X); _ -> ok end")
        self.compile("lib/copes", "try erl_ddll:load(X, X) catch _:_ -> none end")
        self.compile("lib/loops", "receive X -> loops:f(X) end")
        self.compile("lib/raises", "error(X)")
        beam = self.compile("m", "always:f(X), sometimes:f(X), copes:f(X), loops:f(X), raises:f(X)")
        self.assertEqual(self.gaps("--path", "lib", beam),
                         ["always:f/1 (needs erl_ddll:try_load/3, which is not implemented)"])

    def test_ordinary_programs_pass_the_check(self) -> None:
        self.compile("m", ORDINARY)
        self.execute("elixirc", self.write("e.ex", """defmodule E do
            require Logger
            def f(x), do: {Enum.sort(x), IO.inspect(x), Task.async(x), Logger.info(x), File.read!(x), x =~ ~r/a/}
        end"""))
        self.assertEqual(self.purlin("inspect", "--check", ".").stdout,
                         "0 of 2 modules have imports that this VM cannot serve\n")

    def test_folders_and_files_are_inspected_together_and_only_a_check_fails(self) -> None:
        self.compile("app/one/ebin/caller", "called:f(X)")
        self.compile("app/two/ebin/driver", "erl_ddll:info(X, X)")
        paths = ["app", self.compile("elsewhere/called", "X")]
        report = ("app/two/ebin/driver.beam:\n  erl_ddll:info/2 (not implemented)\n\n"
                  "1 of 3 modules have imports that this VM cannot serve\n")
        self.assertEqual(self.purlin("inspect", *paths).stdout, report)
        self.assertEqual(self.purlin("inspect", "--check", *paths, status=1).stdout, report)

    def test_what_cannot_be_read_is_named_and_the_rest_is_inspected(self) -> None:
        self.compile("ebin/good", "X")
        self.write("ebin/bad.beam", "FOR1")
        result = self.purlin("inspect", "ebin", "absent.beam", status=1)
        self.assertRegex(result.stderr, r"^purlin: ebin/bad.beam: .*\npurlin: absent.beam: no such file")
        self.assertIn("0 of 1 modules", result.stdout)
        self.write("empty/notes", "")
        self.assertIn("no .beam file", self.purlin("inspect", "--check", "empty", status=1).stderr)

    def test_a_file_of_a_later_release_is_read(self) -> None:
        if not releases.folder(29):
            self.skipTest("OTP 29 is not installed")
        own, self.variables = self.variables, releases.choose(29, self.variables)
        name = "\u20ac" * 100  # more bytes than an earlier release has room for
        beam = self.compile("m", f"setelement(1, X, '{name}'), records:get_module(X), erl_ddll:load(X, X)")
        self.variables = own
        report = self.purlin("inspect", "--check", beam, status=1).stdout
        self.assertIn("Module m\n\nExports:\n  f/1\n", report)
        self.assertIn("erl_ddll:load/2 (needs erl_ddll:try_load/3", report)
        self.assertEqual("records:get_module/1 (its module is not on the code path)" in report, releases.current() < 29)
