"""What a rank is given: its environment, torchrun's variables, restarts, signals and stdin."""
import json
import os
import pty
import signal
import subprocess
import sys

from harness import alive, by_rank, is_stopped, python, shell, within
from launch_case import AWAIT_GO, PATIENCE, PURLIN, CommandTest, read_until

ADDED = {"RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE", "GROUP_RANK", "NODE_RANK", "GROUP_WORLD_SIZE",
         "ROLE_RANK", "ROLE_WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT", "PURLIN_JOB_ID", "PURLIN_RESTART_COUNT",
         "TORCHELASTIC_RESTART_COUNT", "TORCHELASTIC_MAX_RESTARTS", "TORCHELASTIC_RUN_ID", "BOOTSTRAP_LOG_CHANNEL",
         "PYTHONUNBUFFERED"}


def environments(output: bytes) -> list[dict[str, str]]:
    return [dict(line.decode().split("=", 1) for line in lines) for _, lines in sorted(by_rank(output).items())]


class Environment(CommandTest):
    def users(self, **more: str) -> dict[str, str]:
        kept = {name: value for name, value in self.purlin.env.items() if name.endswith("SAN_OPTIONS")}
        return kept | {name: self.purlin.env[name] for name in ("PATH", "HOME", "TMPDIR")} | more

    def test_a_rank_gets_the_environment_of_its_launcher_or_node_untouched(self) -> None:
        cookie = {"PURLIN_COOKIE": self.purlin.env["PURLIN_COOKIE"]}
        launchers, nodes = self.users(ROOTDIR="/data/set", EMU="bird"), self.users(BINDIR="/opt/bin")
        address, _ = self.purlin.node("a", env=nodes | cookie)
        on = ["--on", address]
        cases: list[tuple[list[str], dict[str, str]]] = [([], launchers), (on, nodes), ([*on, "--here"], launchers)]
        for options, wanted in cases:
            (got,) = environments(self.succeed("launch", *options, "--", "env", env=launchers | cookie))
            self.assertEqual({name: value for name, value in got.items() if name not in ADDED}, wanted)
            self.assertLessEqual(ADDED, set(got))

    def test_ranks_learn_their_places_and_meet_at_rank_0_unless_the_user_chose(self) -> None:
        launch = ["launch", "-n", "3", "--on", ",".join(self.purlin.node(name)[0] for name in "ab")]
        ranks = environments(self.succeed(*launch, "--", "env"))
        names = ("LOCAL_RANK", "LOCAL_WORLD_SIZE", "GROUP_RANK", "NODE_RANK", "PURLIN_RESTART_COUNT")
        self.assertEqual(["".join(rank[name] for name in names) for rank in ranks], ["02000", "12000", "01110"])
        self.assertEqual(len({(rank["MASTER_ADDR"], rank["MASTER_PORT"], rank["PURLIN_JOB_ID"]) for rank in ranks}), 1)
        self.assertEqual(ranks[0]["MASTER_ADDR"], "127.0.0.1")
        self.succeed(*launch, *python("""
import os, socket
if os.environ["RANK"] == "0":
    socket.create_server((os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"])))"""))
        chosen = self.succeed(*launch, "--env", "MASTER_ADDR=head", *shell("echo $MASTER_ADDR:$MASTER_PORT"),
                              env=self.purlin.env | {"MASTER_PORT": "29500"})
        self.assertEqual(by_rank(chosen), {rank: [b"head:29500"] for rank in range(3)})

    def test_here_finds_the_launchers_files_and_without_it_the_node_and_folder_are_named(self) -> None:
        address, _ = self.purlin.node("a", cwd="/usr")
        (self.purlin.folder / "train.py").write_text("print('trained')")
        command = ["--on", address, "--", sys.executable, "train.py"]
        self.assertEqual(self.succeed("launch", "--here", "--log-dir", "logs", *command), b"[0] trained\n")
        self.assertTrue(list(self.purlin.folder.glob("logs/*.stdout")))
        status, _, err = self.finish("launch", *command)
        self.assertEqual(status, 2)
        self.assertIn(b"it ran on a@127.0.0.1, in /usr; with --here", err)


class Restarts(CommandTest):
    def test_all_ranks_start_again_together_on_a_fresh_port(self) -> None:
        nodes = ",".join(self.purlin.node(name)[0] for name in "ab")
        script = """n=$PURLIN_RESTART_COUNT; trap 'echo stopped; exit 1' TERM
            echo $n $TORCHELASTIC_RESTART_COUNT $MASTER_PORT; touch up$n$RANK
            [ $n = 2 ] || [ $RANK = 0 ] && exit 0
            until [ $RANK = 2 ] && [ -e up${n}0 ] && [ -e up${n}1 ]; do sleep 0.01; done 2>&-; exit 3"""
        ranks = by_rank(self.succeed("launch", "-n", "3", "--on", nodes, "--restart", "all", "--max-restarts", "2",
                                     *shell(script)))
        runs = ranks[2]
        self.assertEqual([run.split()[:2] for run in runs], [[b"%d" % n] * 2 for n in range(3)])
        self.assertTrue(runs[0].split()[2] != runs[1].split()[2] != runs[2].split()[2])
        self.assertEqual(ranks[1], [runs[0], b"stopped", runs[1], b"stopped", runs[2]])
        self.assertEqual([line for line in ranks[0] if line != b"stopped"], runs)

    def test_the_job_fails_when_the_restarts_of_all_are_used_up(self) -> None:
        status, _, err = self.finish("launch", "-n", "2", "--restart", "all", "--max-restarts", "1",
                                     *shell("[ $RANK = 1 ] && exit 3; exec sleep 600"))
        self.assertEqual((status, err.count(b"restart 1 of 1")), (3, 1))

    def test_restarts_back_off(self) -> None:
        out = self.finish("launch", "--json", "--max-restarts", "3", *shell("echo $PURLIN_RESTART_COUNT; exit 1"))[1]
        runs = [json.loads(line) for line in out.splitlines()]
        self.assertEqual([run["line"] for run in runs], list("0123"))
        # Load can only lengthen a pause.
        for count, (one, later) in enumerate(zip(runs, runs[1:])):
            self.assertGreater(later["time"] - one["time"], 0.09 * 2**count)


class Signals(CommandTest):
    def test_usr1_and_usr2_reach_local_and_remote_ranks(self) -> None:
        script = """
import signal
wanted = {signal.SIGUSR1, signal.SIGUSR2}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print("up")
for _ in range(3):
    print(signal.sigwait(wanted).name)"""
        for options in list[list[str]]([[], ["--on", self.purlin.node("a")[0]]]):
            launcher = self.purlin.start("launch", "-n", "2", "--label", "none", *options, *python(script))
            self.assertEqual([launcher.stdout.readline() for _ in range(2)], [b"up\n"] * 2)
            for sent in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGUSR1):
                launcher.send_signal(sent)
                self.assertEqual([launcher.stdout.readline() for _ in range(2)], [sent.name.encode() + b"\n"] * 2)
            self.assertEqual(launcher.wait(PATIENCE), 0)

    def test_hup_and_quit_stop_the_job_in_order(self) -> None:
        for sent in (signal.SIGHUP, signal.SIGQUIT):
            launcher = self.purlin.start("launch", *shell("trap 'echo bye; exit' TERM; echo up; sleep 600 & wait"),
                                         preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
            launcher.stdout.readline()
            launcher.send_signal(sent)
            self.assertEqual((launcher.stdout.read(), launcher.wait()), (b"[0] bye\n", 128 + sent))
            self.assertIn(sent.name.encode(), launcher.stderr.read())

    def test_nohup_still_works(self) -> None:
        self.purlin.command = ["nohup", PURLIN]
        script = f"trap 'echo still here' USR1; echo up; {AWAIT_GO}; true"
        launcher = self.purlin.start("launch", *shell(script))
        launcher.stdout.readline()
        launcher.send_signal(signal.SIGHUP)
        launcher.send_signal(signal.SIGUSR1)
        self.assertEqual(launcher.stdout.readline(), b"[0] still here\n")
        self.go()
        self.assertEqual(launcher.wait(PATIENCE), 0)

    def test_ctrl_z_pauses_local_ranks_and_fg_resumes_them(self) -> None:
        launcher = self.purlin.start("launch", "--stdin", "0", *shell("echo $$; exec cat"), stdin=subprocess.PIPE,
                                     preexec_fn=lambda: signal.signal(signal.SIGTSTP, signal.SIG_DFL))
        rank = int(launcher.stdout.readline().split()[1])
        for _ in range(2):
            launcher.send_signal(signal.SIGTSTP)
            self.assertTrue(within(PATIENCE, lambda: is_stopped(rank) and is_stopped(launcher.pid)))
            launcher.send_signal(signal.SIGCONT)
            self.assertTrue(within(PATIENCE, lambda: not is_stopped(rank)))
        self.assertEqual((launcher.communicate(b"more\n", PATIENCE)[0], launcher.returncode), (b"[0] more\n", 0))

    def test_a_rank_that_outlasts_its_grace_is_named(self) -> None:
        script = f"if [ $RANK = 1 ]; then trap '' TERM; echo $$; touch go; sleep 600; else {AWAIT_GO}; exit 2; fi"
        status, out, err = self.finish("launch", "-n", "2", "--grace", "0.2", *shell(script))
        self.assertEqual((status, alive(int(out.split()[1])), err.count(b"was killed")), (2, False, 1))
        self.assertIn(b"rank 1 was killed, as it was still running 0.2 s after SIGTERM", err)

    def test_a_timeout_stops_the_job_with_124(self) -> None:
        status, _, err = self.finish("launch", "--timeout", "0.2", "--max-restarts", "9", "--", "sleep", "600")
        self.assertEqual((status, err), (124, b"purlin: the job timed out after 0.2 s, and was stopped\n"))
        self.succeed("launch", "--timeout", "600", "--", "true")


class Stdin(CommandTest):
    def test_one_rank_gets_every_byte_and_the_others_none(self) -> None:
        text = os.urandom(3 << 20)
        for options in list[list[str]]([[], ["--on", self.purlin.node("a")[0]]]):
            self.succeed("launch", "-n", "2", "--stdin", "1", *options, *shell("cat > got$RANK"), text=text)
            self.assertTrue([(self.purlin.folder / f"got{rank}").read_bytes() for rank in (0, 1)] == [b"", text])
        self.assertEqual(self.succeed("launch", "--stdin", "0", "--tty", "--", "cat", text=b"a\nb"), b"[0] a\n[0] b\n")

    def test_breakpoint_shows_its_prompt_and_takes_commands(self) -> None:
        remote = ["--on", self.purlin.node("a")[0]]
        for options in list[list[str]]([[], ["--tty"], remote, [*remote, "--tty"]]):
            launcher = self.purlin.start("launch", "--stdin", "0", *options,
                                         *python("x = 6\nbreakpoint()\nprint('done')"), stdin=subprocess.PIPE,
                                         bufsize=0, env=self.purlin.env | {"TERM": "dumb"})
            read_until(launcher.stdout.fileno(), b"[0] (Pdb) ")
            launcher.stdin.write(b"p x * 7\n")
            self.assertEqual(read_until(launcher.stdout.fileno(), b"(Pdb) "), b"42\n[0] (Pdb) ", options)
            self.assertEqual((launcher.communicate(b"c\n", PATIENCE)[0], launcher.returncode), (b"done\n", 0))

    def test_another_ranks_line_never_lands_behind_a_prompt(self) -> None:
        script = f'if [ $RANK = 0 ]; then printf "name? "; read name; echo $name; else {AWAIT_GO}; echo other; fi'
        launcher = self.purlin.start("launch", "-n", "2", "--stdin", "0", *shell(script), stdin=subprocess.PIPE,
                                     bufsize=0)
        read_until(launcher.stdout.fileno(), b"[0] name? ")
        self.go()
        self.assertEqual(read_until(launcher.stdout.fileno(), b"other\n"), b"\n[1] other\n")
        self.assertEqual(launcher.communicate(b"Ada\n", PATIENCE)[0], b"[0] name? Ada\n")

    def test_a_launcher_in_the_background_leaves_the_terminal_alone_until_fg(self) -> None:
        master, terminal = pty.openpty()
        self.addCleanup(os.close, master)
        rank = f"echo up; {AWAIT_GO}; echo on; read a; echo got $a"
        script = f"\"$0\" launch --stdin 0 -- sh -c '{rank}' & read _; read _; fg"
        with subprocess.Popen(["setsid", "--ctty", "sh", "-mc", script, PURLIN], stdin=terminal, stdout=terminal,
                              stderr=terminal, cwd=self.purlin.folder, env=self.purlin.env) as user:
            self.addCleanup(user.kill)
            os.close(terminal)
            read_until(master, b"up\r\n")
            os.write(master, b"for the shell\n")
            self.go()
            read_until(master, b"on\r\n")
            os.write(master, b"\nmine\n")
            read_until(master, b"got mine")
            self.assertEqual(user.wait(PATIENCE), 0)
