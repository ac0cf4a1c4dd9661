"""Jobs on a node with --data."""
# otp: 28
import json
import shutil
from pathlib import Path

from harness import by_rank, shell
from launch_case import AWAIT_GO, PATIENCE, CommandTest, numbers

SAMPLE = Path(__file__).resolve().parent / "jobs_format_1"


class Stored(CommandTest):
    def start_home(self, port: int = 0) -> None:
        self.home, self.node = self.purlin.node("home", "--data", "data", port=port)
        self.join = ["--join", self.home]

    def restart_home(self, how: str) -> None:
        getattr(self.node, how)()
        self.node.wait(PATIENCE)
        self.start_home(int(self.home.rpartition(":")[2]))

    def on_home(self, expression: str) -> None:
        script = f"""ok = purlin_cluster:start(#{{join => ["{self.home}"], role => client}}),
            Call = fun(M, F, A) -> erpc:call('home@127.0.0.1', M, F, A) end, {expression}, halt()."""
        self.succeed("erl", "-noshell", "-eval", script)

    def test_lines_and_outcomes_survive_the_nodes_death(self) -> None:
        self.start_home()
        on = ["--on", f"{self.purlin.node('plain')[0]},{self.home}", "-n", "2"]
        # That is more than a node without --data would keep.
        job = self.succeed("launch", "--detach", *on, "--job", "detached",
                           *shell(f"seq -f %0399.0f 10000; {AWAIT_GO}; seq -f %0399.0f 10001 25000")).decode().strip()
        follower = self.purlin.start("logs", job, "--from-start", *self.join)
        first = follower.stdout.readline()
        self.go()
        followed = first + follower.stdout.read()
        wanted = [number.rjust(399, b"0") for number in numbers(25000)]
        self.assertTrue(by_rank(followed) == {0: wanted, 1: wanted})
        quiet = self.finish("launch", *on, "--quiet", "--job", "attached", "--on-failure", "continue",
                            *shell("seq 3; exit $RANK"))
        self.assertEqual(quiet[:2], (1, b""))
        before = self.jobs(self.home)

        self.restart_home("kill")
        self.assertEqual(self.jobs(self.home), before)
        self.assertTrue(self.succeed("logs", job, "--from-start", *self.join) == followed)
        self.assertEqual(by_rank(self.succeed("logs", "attached", "--from-start", *self.join)),
                         {0: numbers(3), 1: numbers(3)})
        self.assertEqual([self.finish("wait", name, *self.join)[0] for name in ("detached", "attached")], [0, 1])

    def test_a_job_that_its_node_cut_short_says_how(self) -> None:
        self.start_home()
        for how, state, last in (("terminate", "stopped", b"[0] bye\n"), ("kill", "lost", b"")):
            self.succeed("launch", "--detach", "--on", self.home, "--job", how,
                         *shell("trap 'echo bye; exit' TERM; echo up; sleep 600 & wait"))
            follower = self.purlin.start("logs", how, "--from-start", *self.join)
            self.assertEqual(follower.stdout.readline(), b"[0] up\n")
            self.restart_home(how)
            self.assertEqual(self.jobs(self.home)[how]["state"], state)
            self.assertEqual((follower.stdout.read(), follower.wait()), (last, 0))

    def test_what_retention_drops_is_counted(self) -> None:
        self.start_home()
        job = self.succeed("launch", "--detach", "--on", self.home,
                           *shell(f"seq 1000; {AWAIT_GO}; echo last")).decode().strip()
        follower = self.purlin.start("logs", job, "--from-start", *self.join)
        self.assertIn(b"[0] 1000\n", follower.stdout)
        self.on_home(f"""ok = Call(purlin_store, open, ['home@127.0.0.1', <<"job-history/{job}/output">>,
                                                        #{{retain => #{{bytes => 1}}}}])""")
        self.go()
        self.succeed("wait", job, *self.join)
        self.assertEqual(self.finish("logs", job, "--from-start", *self.join),
                         (0, b"[0] last\n", b"purlin: 1000 lines of the job were dropped here\n"))

    def test_the_first_format_is_still_read_and_a_newer_one_is_named_and_kept(self) -> None:
        shutil.copytree(SAMPLE, self.purlin.folder / "data")
        self.start_home()
        jobs = self.jobs(self.home)
        self.assertEqual({name: (job["state"], job["status"], job["ranks"]) for name, job in jobs.items()},
                         {"good": ("finished", 0, 2), "bad": ("failed", 3, 1), "cut short": ("lost", 1, 1)})
        self.assertEqual(by_rank(self.succeed("logs", "good", "--from-start", *self.join)),
                         {0: [*numbers(3), b"\xff"], 1: [*numbers(3), b"\xff"]})
        _, out, err = self.finish("logs", "bad", "--from-start", "--json", *self.join)
        records = [json.loads(line) for line in out.splitlines()]
        self.assertEqual([(record["stream"], record["line"], record["host"]) for record in records],
                         [("stderr", "oops", "sample")] * 2)
        self.assertIn(b"restart 1 of 1", err)

        good = jobs["good"]["id"]
        self.on_home(f'{{ok, _}} = Call(purlin_channel, append, [<<"job-history/{good}/output">>, <<2, "new">>])')
        self.assertIn(b"it has format version 2", self.finish("logs", "good", "--from-start", *self.join)[2])
        self.on_home(f'{{ok, _}} = Call(purlin_channel, append, [<<"job-history/{good}">>, <<2, "new">>])')
        self.restart_home("terminate")
        self.assertEqual(set(self.jobs(self.home)), {"bad", "cut short"})
        self.on_home(f'{{ok, _}} = Call(purlin_channel, stored, [<<"job-history/{good}/output">>])')
