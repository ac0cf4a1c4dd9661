"""What a dying node leaves behind: a crash dump that OTP's viewer reads, or the report of a fault."""
import signal
import subprocess
import unittest

from command import PURLIN, TIMEOUT, CommandTest

VICTIM = r"""-module(victim). -export([start/0, terms/0]).
    terms() -> [{1, -2.5, 1 bsl 80}, <<"text">>, <<1:3>>, binary:copy(<<7>>, 1000), 'two\n=end', 'ö', {}, #{}, [a | b],
                #{key => [value]}, maps:from_keys(lists:seq(1, 100), x), fun lists:sort/1].
    start() ->
        Main = self(),
        register(holder, spawn_link(fun() -> hold(Main) end)),
        Secret = spawn(fun() -> process_flag(sensitive, true), put(key, <<"hidden">>), hold(Main) end),
        register(secret, Secret),
        [receive ready -> ok end || _ <- [1, 2]],
        holder ! terms(),
        Secret ! <<"hidden">>,
        put(shared, lists:foldl(fun(_, Tree) -> {Tree, Tree} end, leaf, lists:seq(1, 100))),
        ets:insert(ets:new(prices, [named_table, bag]), [{a, 1}, {a, 2}]),
        erlang:send_after(3600000, holder, wake_up),
        open_port({spawn, "cat"}, []).
    hold(Main) ->
        put(colour, "green"), Main ! ready,
        try receive never -> Main end catch _ -> Main end."""

# The viewer's records are not public, so this searches them.
READ = """
    {ok, _} = crashdump_viewer:start_link(),
    crashdump_viewer:read_file("erl_crash.dump"),
    Ask = fun(F, A) -> {ok, Answer, []} = apply(crashdump_viewer, F, A), Answer end,
    Has = fun(Record, Values) -> Values -- tuple_to_list(Record) =:= [] end,
    true = Has(Ask(general_info, []), ["on purpose"]),
    Named = fun(Name) -> [Ask(proc_details, [pid_to_list(element(2, P))])
                          || P <- Ask(processes, []), Has(P, [Name])] end,
    [Holder] = Named("holder"),
    true = Has(Holder, [[{victim:terms(), []}], [{colour, "green"}], "Waiting", 1]),
    [_] = Named("secret"),
    [_] = [T || T <- Ask(ets_tables, [all]), Has(T, ["prices", 2])],
    [_] = [T || T <- Ask(timers, [all]), Has(T, ["wake_up"])],
    [_] = [P || P <- Ask(ports, []), Has(P, ["External proc: cat"])],
    [_] = [M || M <- Ask(loaded_modules, []), string:find(io_lib:format("~p", [M]), "victim") =/= nomatch],
    [_ | _] = Ask(atoms, []), [_ | _] = Ask(memory, []), Ask(dist_info, []),
    io:write(read), halt()."""

FAULTY = """#include <erl_nif.h>
    static ERL_NIF_TERM fault(ErlNifEnv* env, int count, const ERL_NIF_TERM arguments[]) {
        return enif_make_int(env, *(volatile int*)8);
    }
    static ErlNifFunc functions[] = {{"plain", 0, fault, 0}, {"dirty", 0, fault, ERL_NIF_DIRTY_JOB_CPU_BOUND}};
    ERL_NIF_INIT(faulty, functions, 0, 0, 0, 0)"""


class CrashTest(CommandTest):
    def halt(self, before: str = "ok", status: int = 1, **variables: str) -> str:
        self.variables |= variables
        return self.purlin("erl", "-noshell", "-eval", f'{before}, halt("on purpose").', status=status).stderr

    def dump(self, name: str = "erl_crash.dump") -> str:
        return (self.folder / name).read_text("utf-8")

    def test_the_stock_viewer_reads_a_dump(self) -> None:
        self.execute("erlc", self.write("victim.erl", VICTIM))
        for mode in ({"PURLIN_JIT": "eager"}, {"PURLIN_JIT": "off"}, {"PURLIN_GC_STRESS": "100"}):
            with self.subTest(mode=mode):
                self.assertEqual(self.halt("victim:start()", 1, **mode),
                                 "on purpose\n\nCrash dump is being written to: erl_crash.dump...done\n")
                self.assertEqual(self.execute("erl", "-noshell", "-eval", READ).stdout, "read")
                secret = self.dump().split("\nName: secret\n")[0].rsplit("=proc:", 1)[1].split()[0]
                self.assertEqual(self.dump().count(f":{secret}\n"), 1)
                self.assertRegex(self.dump(), r"Program counter: \w+ \(victim:hold/1 at line \d+\)")

    def test_a_failed_boot_and_sigusr1_dump_too(self) -> None:
        self.purlin("erl", "-noshell", "-eval", "error(early)", status=1)
        self.assertRegex(self.dump(), "\nSlogan: .*early")
        node = self.start("erl", "-noshell", "-eval", "io:nl()")
        assert node.stdout
        node.stdout.readline()
        node.send_signal(signal.SIGUSR1)
        self.assertEqual(node.wait(TIMEOUT), 1)
        self.assertIn("\nSlogan: Received SIGUSR1\n", self.dump())
        self.assertTrue(self.dump().endswith("\n=end\n"))

    def test_the_variables_move_limit_or_forbid_it(self) -> None:
        self.assertIn("absent/dump...No such file or directory", self.halt(ERL_CRASH_DUMP="absent/dump"))
        self.assertIn("No space left", self.halt(ERL_CRASH_DUMP="/dev/full"))
        self.halt(ERL_CRASH_DUMP="short", ERL_CRASH_DUMP_BYTES="2000")
        kept, last_line = self.dump("short").split("=abort:")
        self.assertTrue(1500 < len(kept) <= 2000)
        self.assertEqual(last_line, "CRASH DUMP SIZE LIMIT REACHED\n")
        self.assertEqual(self.halt(ERL_CRASH_DUMP="none", ERL_CRASH_DUMP_BYTES="0"), "on purpose\n")
        self.assertEqual(self.halt(ERL_CRASH_DUMP_BYTES="", ERL_CRASH_DUMP_SECONDS="0"), "on purpose\n")
        self.assertFalse((self.folder / "none").exists() or (self.folder / "erl_crash.dump").exists())

    def test_a_fault_in_a_nif_names_the_process_and_the_function(self) -> None:
        root = self.execute("erl", "-noshell", "-eval", "io:put_chars(code:root_dir()), halt().").stdout
        self.execute("gcc", "-shared", "-fPIC", f"-I{root}/usr/include", "-o", "faulty.so", self.write("f.c", FAULTY))
        self.execute("erlc", self.write("faulty.erl", """-module(faulty). -export([call/1, plain/0, dirty/0]).
            call(F) -> ok = erlang:load_nif("./faulty", 0), io:write(self()), {?MODULE:F()}.
            plain() -> erlang:nif_error(undef).
            dirty() -> erlang:nif_error(undef)."""))
        for name in ("plain", "dirty"):
            with self.subTest(name=name):
                result: subprocess.CompletedProcess[str] = self.execute(
                    "prlimit", "--core=0", PURLIN, "erl", "-noshell", "-eval", f"faulty:call({name})",
                    status=-signal.SIGSEGV)
                self.assertRegex(result.stderr, rf"^purlin: fatal signal SIGSEGV in process <0\.\d+\.0>\n"
                                                rf".* faulty:{name}/0\n  called from faulty:call/1\n")
                self.assertIn(result.stdout, result.stderr)


if __name__ == "__main__":
    unittest.main()
