"""Jobs that outlive their launcher, and the commands that find them: jobs, wait, stop, logs and status."""
# otp: 25
import json
import re
import signal

from harness import alive, by_rank, shell, within
from launch_case import AWAIT_GO, PATIENCE, CommandTest, numbers


class Cluster(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.a, self.node_a = self.purlin.node("a")
        self.b, self.node_b = self.purlin.node("b")
        self.join = ["--join", self.b]

    def detach(self, *options: str) -> str:
        return self.succeed("launch", "--detach", "--on", f"{self.a},{self.b}", "-n", "2", *options).decode().strip()

    def test_a_detached_job_is_listed_followed_from_its_start_and_waited_for_from_any_node(self) -> None:
        job = self.detach("--job", "train", "--on-failure", "continue",
                          *shell(f"seq 20000; {AWAIT_GO}; seq 20001 90000; echo oops >&2; exit $((RANK * 3))"))
        listed = self.jobs(self.b)["train"]
        self.assertEqual((listed["id"], listed["state"], listed["status"]), (job, "running", None))
        follower = self.purlin.start("logs", job, "--from-start", *self.join)
        waiter = self.purlin.start("wait", "train", "--json", *self.join)
        first = follower.stdout.readline()
        self.go()
        self.assertTrue(by_rank(first + follower.stdout.read()) == {0: numbers(90000), 1: numbers(90000)})
        self.assertEqual((follower.wait(), waiter.wait(), json.load(waiter.stdout)["state"]), (0, 3, "failed"))

        logs = ["logs", "train", "--from-start", *self.join]
        self.assertTrue(by_rank(self.succeed(*logs, "--rank", "1")) == {1: numbers(90000)})
        _, out, err = self.finish(*logs, "--rank", "0", "--stream", "stderr", "--timestamps")
        self.assertEqual(out, b"")
        self.assertRegex(err, rb"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z \[0\] oops\n"
                              rb"purlin: .*status 3: rank 1 failed on b@127.0.0.1, in /.*\n$")
        records = [json.loads(line) for line in self.succeed(*logs, "--stream", "stderr", "--json").splitlines()]
        self.assertEqual(sorted((record["rank"], record["line"]) for record in records), [(0, "oops"), (1, "oops")])
        self.assertRegex(self.succeed("jobs", *self.join).decode(), rf"\n{job} +train +failed +3 ")
        self.assertEqual(self.finish(*logs, "--rank", "2")[0], 1)
        self.assertRegex(self.finish("wait", "other", *self.join)[2], b"no job named other")

    def test_stop_ends_a_job_and_peek_gives_json(self) -> None:
        job = self.detach(*shell("trap 'echo bye; exit' TERM; echo $$; touch up$RANK; sleep 600 & wait"))
        self.assertTrue(within(PATIENCE, lambda: len(list(self.purlin.folder.glob("up?"))) == 2))
        (record,) = map(json.loads, self.succeed("logs", job, "--flush", "--peek", "--json", "--rank", "1",
                                                 *self.join).splitlines())
        self.assertEqual(set(record), {"rank", "host", "pid", "stream", "time", "line"})
        self.assertEqual((record["rank"], str(record["pid"])), (1, record["line"]))
        self.succeed("stop", job, *self.join)
        self.assertFalse(alive(record["pid"]))
        self.assertEqual((self.finish("wait", job, *self.join)[0], self.jobs(self.a)["sh"]["state"]), (143, "stopped"))
        self.assertEqual(self.succeed("logs", job, "--from-start", *self.join).count(b"] bye\n"), 2)

    def test_a_job_that_cannot_start_is_not_left_behind(self) -> None:
        status, out, err = self.finish("launch", "--detach", "--on", self.a, "--max-restarts", "9", "--",
                                       "no-such-program")
        self.assertEqual((status, out), (127, b""))
        self.assertIn(b"a@127.0.0.1: cannot run no-such-program", err)

    def test_without_data_a_tail_is_kept_and_what_was_dropped_is_counted(self) -> None:
        job = self.succeed("launch", "--detach", "--on", self.b, "--", "seq", "-f", "%0999.0f",
                           "30000").decode().strip()
        self.succeed("wait", job, *self.join)
        _, out, err = self.finish("logs", job, "--from-start", "--label", "none", *self.join)
        dropped = int(re.findall(rb"^purlin: (\d+) lines of the job were dropped", err)[0])
        self.assertTrue([int(line) for line in out.splitlines()] == list(range(dropped + 1, 30001)))
        self.assertTrue(14 << 20 < len(out) <= 16 << 20)

    def test_an_attached_job_is_followed_from_its_start_stopped_and_remembered(self) -> None:
        launcher = self.purlin.start("launch", "--on", self.b, "--job", "j", *shell(f"echo early; {AWAIT_GO}"))
        launcher.stdout.readline()
        follower = self.purlin.start("logs", "j", "--from-start", *self.join)
        self.assertEqual(follower.stdout.readline(), b"[0] early\n")
        self.succeed("stop", "j", *self.join)
        self.assertEqual((launcher.wait(PATIENCE), follower.wait(PATIENCE)), (143, 0))
        self.succeed("launch", "--on", self.b, "--job", "j", "--", "echo", "later")
        self.assertEqual(self.succeed("logs", "j", "--from-start", *self.join), b"[0] later\n")

    def test_status_lists_a_failed_job_and_no_orderly_exit(self) -> None:
        self.assertEqual(self.finish("wait", self.detach("--job", "broken", "--", "false"), *self.join)[0], 1)
        self.succeed("launch", "--on", self.a, "--", "true")
        _, stopped = self.purlin.node("stopped", "--join", self.a)
        _, killed = self.purlin.node("killed", "--join", self.a)
        self.succeed("erl", "-noshell", "-eval",
                     f'ok = purlin_cluster:start(#{{join => ["{self.a}"], port => 0}}), halt().')
        stopped.terminate()
        stopped.wait()
        killed.send_signal(signal.SIGKILL)

        def failures() -> set[str]:
            rows = json.loads(self.succeed("status", "--json", *self.join))["failures"]
            return {"/".join(row["path"].split("/")[:3]) for row in rows}

        self.assertTrue(within(PATIENCE, lambda: "/endpoint/killed@127.0.0.1" in failures()))
        self.assertEqual(failures(), {"/job/broken", "/endpoint/killed@127.0.0.1"})


class Files(CommandTest):
    def test_log_files_hold_json_when_asked(self) -> None:
        out = self.succeed("launch", "--json", "--log-dir", "logs", "--log-format", "json", *shell("echo '\"a\"'"))
        (file,) = self.purlin.folder.glob("logs/*.stdout")
        self.assertEqual(file.read_bytes(), out)
        self.succeed("launch", "--json", "--log-dir", "plain", "--", "echo", "a")
        self.assertEqual(next(self.purlin.folder.glob("plain/*.stdout")).read_bytes(), b"[0] a\n")

    def test_options_that_cannot_go_together_exit_2(self) -> None:
        on = ["--on", self.purlin.node("a")[0]]
        for options in (["--detach"], ["--stdin", "1"], ["--hosts", "127.0.0.1", *on], ["--hosts=-v"],
                        ["--detach", *on, "--stdin", "0"], ["--hosts", "127.0.0.1,"], ["--grace", "-1"]):
            self.assertEqual(self.finish("launch", "--ssh", "false", *options, "--", "true")[0], 2, options)
