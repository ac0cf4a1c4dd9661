"""`purlin erl`, and the links that stand in for OTP's commands."""
import signal
import subprocess
import time
from pathlib import Path

from command import PURLIN, TIMEOUT, CommandTest

LINKS = Path(PURLIN).parent.parent / "lib/purlin/bin"


def printing(expression: str) -> list[str]:
    return ["-noshell", "-eval", f'io:format("~0tp", [{expression}]), halt().']


class ErlTest(CommandTest):
    def value(self, expression: str, *flags: str) -> str:
        return self.purlin("erl", *printing(expression), *flags).stdout

    def test_init_gets_the_arguments_that_stock_erl_gives_it(self) -> None:
        self.write("inner.args", "-inner 1 -extra late")
        self.write("vm.args", "# comment\r\n-a 'b c' \"d#\"e\\ f # more\n-args_file inner.args\n+K true +sbwt none\n")
        self.variables.update(ERL_AFLAGS="-first 1", ERL_FLAGS="-last 'x y'", ERL_ZFLAGS="-z -extra z")
        shown = "{[A || {K, _} = A <- init:get_arguments(), K =/= bindir, K =/= pz], " \
                'init:get_plain_arguments() -- ["--", "--"]}'  # stock leaves one after each -extra in a source
        flags = ["-args_file", "vm.args", "-b", "+A", "4", "c", "--", "plain", "-extra", "+S", "-x"]
        self.assertEqual(self.value(shown, *flags), self.execute("erl", *printing(shown), *flags).stdout)

    def test_plus_flags_set_the_limits(self) -> None:
        shown = "[erlang:system_info(I) || I <- [schedulers, process_limit, port_limit]]"
        self.assertEqual(self.value(shown, "+S", "4:3", "+P2048", "+Q", "1024", "-smp", "auto"), "[3,2048,1024]")

    def test_flags_for_limits_and_defaults_show_as_on_stock(self) -> None:
        shown = "[erlang:system_info(I) || I <- [atom_limit, dist_buf_busy_limit, ets_limit, garbage_collection, " \
                "message_queue_data, outstanding_system_requests_limit, time_warp_mode, time_offset, " \
                "tolerant_timeofday, break_ignored]] ++ [lists:sort(maps:to_list(erlang:system_info(max_heap_size)))]"
        for flags in ("", "+t 2000000 +zdbbl 64 +e 20000 +zosrl 9 +C no_time_warp +Bi",
                      "+hms 1000 +hmbs 5000 +hmqd off_heap +C multi_time_warp",
                      "+hmax 9000000 +hmaxk false +hmaxel false"):
            words = ["+S", "3", *flags.split()]
            self.assertEqual(self.value(shown, *words), self.execute("erl", *printing(shown), *words).stdout, flags)

    def test_finalizing_a_single_time_warp_tells_its_monitors_once(self) -> None:
        shown = """begin Ref = monitor(time_offset, clock_service),
            States = [erlang:system_flag(time_offset, finalize) || _ <- [1, 2]], Offset = erlang:time_offset(),
            receive {'CHANGE', Ref, time_offset, clock_service, Offset} -> {States, process_info(self(), messages)} end
            end"""
        self.assertEqual(self.value(shown, "+C", "single_time_warp"), "{[preliminary,final],{messages,[]}}")

    def test_a_limit_that_is_not_kept_is_named(self) -> None:
        self.assertEqual(self.purlin("erl", "+MMscs", "1024", *printing("ok")).stderr,
                         "purlin: +MMscs has no effect on this VM\n")

    def test_the_flags_of_later_releases_are_accepted(self) -> None:
        flags = "+pad true +hmaxib true +JMsingle true +zhft 9000 +JPcover false +D +Dibpl true +JPperfdirectory d1"
        self.assertEqual(self.value("init:get_plain_arguments()", *flags.split()), "[]")

    def test_hmaxib_makes_a_heap_limit_count_binaries(self) -> None:
        shown = "begin process_flag(max_heap_size, 1 bsl 30), " \
                "maps:get(include_shared_binaries, process_flag(max_heap_size, 0), absent) end"
        if self.value(shown) == "absent":
            self.skipTest("this OTP's heap limit never counts binaries")
        self.assertEqual([self.value(shown, "+hmaxib", word) for word in ("true", "false")], ["true", "false"])

    def test_a_halt_that_cannot_flush_in_time_exits_255(self) -> None:
        if self.value("catch erlang:system_info(halt_flush_timeout)", "+zhft", "70") != "70":
            self.skipTest("this OTP has no flush_timeout")
        clog = 'port_command(open_port({spawn, "sleep 3 2>&-"}, []), <<0:8000000>>)'
        self.purlin("erl", "-noshell", "-eval", f"{clog}, halt(0, [{{flush_timeout, 50}}]).", status=255)
        self.purlin("erl", "+zhft", "50", "-noshell", "-eval", f"{clog}, halt().", status=255)

    def test_text_flags_override_the_locale(self) -> None:
        shown = "{file:native_name_encoding(), io:printable_range()}"
        self.assertEqual(self.value(shown), "{utf8,latin1}")
        self.assertEqual(self.value(shown, "+fnl", "+pc", "unicode"), "{latin1,unicode}")
        self.assertEqual(self.value(shown, "+pcunicode"), "{utf8,unicode}")

    def test_a_wrong_flag_is_named_and_exits_2(self) -> None:
        self.write("loop.args", "-args_file loop.args")
        for flags, cause in ((["+S", "many"], "many"), (["+P"], "+P"), (["+y"], "+y"), (["-env", "A"], "-env"),
                             (["+t", "100"], "8192"), (["+C", "warp"], "+C"), (["+zdbbl", "0"], "+zdbbl"),
                             (["-args_file", "none"], "none"), (["-args_file", "loop.args"], "itself")):
            self.assertIn(cause, self.purlin("erl", *flags, status=2).stderr)

    def test_env_config_and_libs_are_honoured(self) -> None:
        self.write("sys.config", "[{kernel, [{mine, 7}]}].")
        self.write("libs/extra-1/ebin/extra.app", "")
        self.variables["ERL_LIBS"] = "libs"
        shown = '{os:getenv("V"), application:get_env(kernel, mine), is_list(code:lib_dir(extra))}'
        self.assertEqual(self.value(shown, "-env", "V", "w", "-config", "sys"), '{"w",{ok,7},true}')

    def test_a_child_named_erl_is_purlin(self) -> None:
        self.assertEqual(Path(self.value('os:find_executable("erl")').strip('"')).resolve(), Path(PURLIN).resolve())

    def test_halt_writes_all_output_to_a_slow_reader(self) -> None:
        node = self.start("erl", "-noshell", "-eval", 'io:put_chars(binary:copy(<<"x">>, 3000000)), halt().')
        time.sleep(0.5)
        assert node.stdout
        self.assertEqual(len(node.stdout.read()), 3000000)

    def test_a_blocked_stdout_stops_no_other_process(self) -> None:
        self.start("erl", "+S", "1", "-noshell", "-eval", """
            spawn(fun() -> [io:put_chars(<<0:8000000>>) || _ <- "abc"] end),
            timer:sleep(200), file:write_file("alive", "").""")
        self.await_file("alive")

    def test_stdin_may_be_a_file(self) -> None:
        self.write("input", "line\n" * 30000)
        count = '(fun C(N) -> case io:get_line("") of eof -> N; _ -> C(N + 1) end end)(0)'
        self.assertEqual(self.execute("sh", "-c", '"$@" <input', "sh", PURLIN, "erl", *printing(count)).stdout, "30000")

    def test_sigterm_stops_the_node_in_order(self) -> None:
        node = self.start("erl", "-noshell", "-eval", 'io:format("up~n").')
        assert node.stdout
        node.stdout.readline()
        node.send_signal(signal.SIGTERM)
        self.assertIn("SIGTERM received", node.stdout.read())
        self.assertEqual(node.wait(TIMEOUT), 0)

    def test_a_detached_node_outlives_its_command(self) -> None:
        self.purlin("erl", "-detached", "-eval", 'timer:sleep(200), file:write_file("done", ""), halt().')
        self.await_file("done")

    def test_the_erlc_and_escript_links_compile_and_run(self) -> None:
        self.write("m.erl", '-module(m).\n-export([main/1]).\nmain(A) -> io:format("~p", [{?V, A}]).\n')
        self.execute(LINKS / "erlc", "-DV=7", "m.erl")
        self.assertEqual(self.execute(LINKS / "escript", "m.beam", "-x").stdout, '{7,["-x"]}')
        ours, stock = (self.execute(erlc, "m.erl", status=1) for erlc in (str(LINKS / "erlc"), "erlc"))
        self.assertIn("undefined macro", ours.stdout + ours.stderr)
        self.assertEqual((ours.stdout, ours.stderr), (stock.stdout, stock.stderr))

    def test_a_mix_release_starts(self) -> None:
        self.execute("mix", "new", "demo", "--sup")
        project = self.folder / "demo/mix.exs"
        project.write_text(project.read_text().replace("app:", "releases: [demo: [include_erts: false]], app:"))
        subprocess.run(["mix", "release", "--quiet"], cwd=project.parent, env=self.variables, check=True,
                       stdout=subprocess.DEVNULL)
        self.variables["PATH"] = f"{LINKS}:{self.variables['PATH']}"
        script = "{:ok, _} = Application.ensure_all_started(:demo); IO.write(is_map(:erlang.system_info(:purlin_jit)))"
        self.assertEqual(self.execute("demo/_build/dev/rel/demo/bin/demo", "eval", script).stdout, "true")

    def test_a_rebar3_release_starts(self) -> None:
        if subprocess.run(["rebar3", "version"], cwd=self.folder, env=self.variables, capture_output=True).returncode:
            self.skipTest("this OTP cannot load Debian's rebar3, on stock either")
        self.execute("rebar3", "new", "release", "demo")
        self.write("demo/config/vm.args", "-sname demo\n-start_epmd false\n-dist_listen false\n-setcookie test\n"
                   "-eval 'io:write({is_pid(whereis(demo_sup)), is_map(erlang:system_info(purlin_jit))}), halt().'")
        subprocess.run(["rebar3", "release", "--include-erts", "false"], cwd=self.folder / "demo", env=self.variables,
                       check=True, stdout=subprocess.DEVNULL)
        self.variables["PATH"] = f"{LINKS}:{self.variables['PATH']}"
        self.assertIn("{true,true}", self.execute("demo/_build/default/rel/demo/bin/demo", "foreground").stdout)

    def test_every_command_has_help_with_an_example(self) -> None:
        listing = self.purlin("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
        for command in (line.split()[0] for line in listing.splitlines()):
            self.assertIn("Example:", self.purlin(command, "--help").stdout, command)

    def await_file(self, name: str) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not (self.folder / name).exists():
            self.assertLess(time.monotonic(), deadline, f"{name} never appeared")
            time.sleep(0.02)
