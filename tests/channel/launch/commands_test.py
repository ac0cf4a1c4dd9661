"""`purlin launch`, `logs`, `pub` and `sub` from outside, beyond what `run` checks."""
import base64
import json
import os
import pty

import signal
import subprocess
from pathlib import Path
from typing import Any

from harness import alive, by_rank, free_port, python, shell, within
from launch_case import AWAIT_GO, PURLIN, CommandTest

ROOT = Path(__file__).resolve().parents[3]


class Launch(CommandTest):
    def test_a_wrong_command_line_exits_2(self) -> None:
        for options in (["-n", "0"], ["--similar", "0.1"], ["--env", "A"], ["--log-max-size", "1X"], ["--on", "a,"]):
            self.assertEqual(self.finish("launch", *options, "--", "true")[0], 2, options)

    def test_a_rank_gets_its_variables_and_folder_but_not_the_cookie(self) -> None:
        script = 'echo "$A|${PURLIN_COOKIE-none}|$PYTHONUNBUFFERED|$(pwd)|$(cat)"'
        out = self.finish("launch", "--env", "A=b=c", "--chdir", "/usr", *shell(script), text=b"not for ranks")[1]
        self.assertEqual(out, b"[0] b=c|none|1|/usr|\n")

    def test_a_rank_inherits_no_descriptor_or_ignored_signal(self) -> None:
        self.assertEqual(self.purlin.launch("--label", "none", "--", "ls", "/proc/self/fd")[1], b"0\n1\n2\n3\n")
        out = self.purlin.launch("--", "grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status")[1]
        self.assertEqual([int(line.split()[-1], 16) for line in out.splitlines()], [0, 0])

    def test_arguments_stay_bytes(self) -> None:
        odd = os.fsdecode(b"\xff-x")
        self.assertEqual(self.purlin.launch("--", "printf", "%s|", odd, "", "-eval")[1], b"[0] \xff-x||-eval|\n")

    def test_json_keeps_bytes_that_are_not_utf8_recoverable(self) -> None:
        record = json.loads(self.purlin.launch("--json", *shell(r"printf 'a\377\n' >&2"))[1])
        self.assertEqual((record["stream"], base64.b64decode(record["line_base64"])), ("stderr", b"a\xff"))

    def test_the_end_counts_cut_lines_and_repeats_the_failed_ranks_last(self) -> None:
        status, _, err = self.purlin.launch("--max-line", "9", *shell("seq -s. 20; seq -s. 20; echo oops; exit 4"))
        self.assertEqual(status, 4)
        self.assertRegex(err, rb"(?s)2 lines were cut.*--max-line.*rank 0 failed with status 4.*\npurlin:   oops\n")

    def test_a_rank_that_ignores_sigterm_is_killed(self) -> None:
        script = f"if [ $RANK = 0 ]; then trap '' TERM; echo $$; touch go; sleep 60; else {AWAIT_GO}; exit 2; fi"
        status, out, _ = self.finish("launch", "-n", "2", *shell(script))
        self.assertEqual(status, 2)
        self.assertFalse(alive(int(by_rank(out)[0][0])))

    def test_ctrl_c_lets_ranks_say_goodbye_and_exits_130(self) -> None:
        launcher = self.purlin.start("launch", *shell("trap 'echo bye; exit' TERM; echo up; sleep 60 & wait"))
        launcher.stdout.readline()
        launcher.send_signal(signal.SIGINT)
        self.assertEqual((launcher.stdout.read(), launcher.wait()), (b"[0] bye\n", 130))

    def test_tty_gives_ranks_a_terminal_and_keeps_streams_apart(self) -> None:
        _, out, err = self.purlin.launch("--tty", *shell("[ -t 1 ] && seq 3000; [ -t 2 ] && echo err >&2"))
        self.assertEqual((len(by_rank(out)[0]), err), (3000, b"[0] err\n"))

    def test_labels_are_coloured_on_a_terminal_unless_no_color_is_set(self) -> None:
        for no_color, coloured in (("", True), ("1", False)):
            master, terminal = pty.openpty()
            self.purlin.launch("--", "echo", "x", stdout=terminal, env=self.purlin.env | {"NO_COLOR": no_color})
            self.assertEqual(b"\x1b[" in os.read(master, 100), coloured)
            os.close(master)
            os.close(terminal)

    def test_a_reader_that_splices_and_keeps_the_pages_sees_every_byte_unchanged(self) -> None:
        lines = [b"%099d" % number for number in range(60000)]
        (self.purlin.folder / "lines").write_bytes(b"\n".join(lines))
        launcher = self.purlin.start("launch", "--", "cat", "lines")
        kept: list[tuple[int, int]] = []
        while not kept or kept[-1][1]:
            reading, writing = os.pipe()
            kept.append((reading, os.splice(launcher.stdout.fileno(), writing, 1 << 16)))  # type: ignore
            os.close(writing)
        self.assertEqual(launcher.wait(), 0)
        out = b"".join(os.read(reading, size) for reading, size in kept)
        for reading, _ in kept:
            os.close(reading)
        self.assertTrue(by_rank(out) == {0: lines})

    def test_a_thousand_ranks_work(self) -> None:
        status, out, _ = self.finish("launch", "-n", "1000", *shell("echo $RANK"))
        self.assertEqual((status, by_rank(out)), (0, {rank: [b"%d" % rank] for rank in range(1000)}))

    def test_a_node_with_tee_copies_raw_bytes(self) -> None:
        port = free_port()
        node = self.purlin.start("node", "--tee", "--name", "a@127.0.0.1", "--port", str(port))
        node.stdout.readline()
        self.assertEqual(self.purlin.launch("--on", f"a@127.0.0.1:{port}", "--", "printf", r"a\r\n")[1], b"[0] a\n")
        self.assertEqual(node.stdout.readline(), b"a\r\n")


class LogSocket(CommandTest):
    def test_a_rank_posts_lines_and_gets_a_barrier_through_a_private_socket(self) -> None:
        _, out, err = self.purlin.launch(*python("""
import os, socket
path = os.environ["BOOTSTRAP_LOG_CHANNEL"]
with socket.socket(socket.AF_UNIX) as log:
    log.connect(path)
    log.sendall(b"stderr posted\\nnonsense\\nflush\\n")
    log.shutdown(socket.SHUT_WR)
    print([line.split()[0] for line in log.makefile()], oct(os.stat(path).st_mode & 0o777), path)
"""))
        self.assertEqual(err, b"[0] posted\n")
        self.assertTrue(out.startswith(b"[0] ['error', 'ok'] 0o600 "), out)
        self.assertFalse(os.path.exists(os.path.dirname(out.split()[-1])))

    def test_after_a_barrier_in_a_rank_its_lines_are_in_the_output(self) -> None:
        script = 'seq 50000; "$0" logs --flush && wc -l < out >&2'
        with open(self.purlin.folder / "out", "wb") as out:
            self.assertEqual(self.purlin.launch(*shell(script), PURLIN, stdout=out)[2], b"[0] 50000\n")

    def test_pipes_are_forwarded_when_the_socket_cannot_be_bound(self) -> None:
        deep = self.purlin.folder / ("d" * 120)
        deep.mkdir()
        for folder in (deep, "/no/such/folder"):
            status, out, err = self.purlin.launch("-n", "2", *shell("echo ${BOOTSTRAP_LOG_CHANNEL-none}"),
                                                  env=self.purlin.env | {"TMPDIR": str(folder)})
            self.assertEqual((status, out.count(b"none"), err.count(b"no log socket")), (0, 2, 1))


class Logs(CommandTest):
    def test_a_job_is_peeked_at_flushed_and_followed_from_another_node(self) -> None:
        address, _ = self.purlin.node("a")
        launcher = self.purlin.start("launch", "--on", address, "--job", "j", *shell(f"echo early; {AWAIT_GO}; seq 3"))
        launcher.stdout.readline()
        self.assertEqual(self.finish("logs", "j", "--flush", "--peek", "--join", address)[:2], (0, b"[0] early\n"))
        self.assertRegex(self.finish("logs", "other", "--join", address)[2], b"no job named other")
        follower = self.purlin.start("logs", "--join", address)
        self.assertEqual(follower.stderr.readline(), b"purlin: following j\n")
        (self.purlin.folder / "go").touch()
        self.assertEqual((follower.stdout.read(), follower.wait()), (b"[0] 1\n[0] 2\n[0] 3\n", 0))


class PubSub(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.join = ["--join", self.purlin.node("hub")[0]]

    def subscriber(self, *options: str, **how: Any) -> Any:
        process = self.purlin.start("sub", "c", *options, *self.join, **how)
        self.assertEqual(process.stderr.readline(), b"subscribed\n")
        return process

    def test_each_subscriber_gets_its_count_of_lines_unchanged(self) -> None:
        text = b"".join(b"%d\n" % n for n in range(200_000)) + b"\xff\r\n\n" + b"x" * 1_000_000
        with open(self.purlin.folder / "all", "wb") as out:
            everything = self.subscriber("--count", "200003", stdout=out)
        few = self.subscriber("--count", "2")
        self.assertEqual(self.finish("pub", "c", *self.join, text=text), (0, b"", b""))
        self.assertEqual((few.stdout.read(), few.wait(), everything.wait(60)), (b"0\n1\n", 0, 0))
        self.assertTrue((self.purlin.folder / "all").read_bytes() == text + b"\n")

    def test_a_refused_line_is_named_and_the_others_go_through(self) -> None:
        (self.purlin.folder / "schema.json").write_text('{"type": "integer"}')
        subscriber = self.subscriber("--count", "2", "--schema", "schema.json")
        status, _, err = self.finish("pub", "c", *self.join, text=b"1\ntrue\n3\n")
        self.assertEqual((status, subscriber.stdout.read()), (1, b"1\n3\n"))
        self.assertRegex(err, b"^purlin: line 2: schema: at /: type")

    def test_blank_lines_are_passed_over_on_a_channel_with_a_schema(self) -> None:
        (self.purlin.folder / "schema.json").write_text('{"type": "integer"}\r\n', "utf-16")
        subscriber = self.subscriber("--count", "2")
        finished = self.finish("pub", "c", "--schema", "schema.json", *self.join, text=b"1\n\n2\n\r\n \t\n\n ")
        self.assertEqual((finished, subscriber.stdout.read()), ((0, b"", b""), b"1\n2\n"))

    def test_a_syntax_error_in_a_schema_has_its_file_and_line(self) -> None:
        (self.purlin.folder / "schema.json").write_bytes(b'\xef\xbb\xbf{\r\n"type": "integer",\r\n}\r\n')
        self.assertEqual(self.finish("pub", "c", "--schema", "schema.json", *self.join, text=b""),
                         (1, b"", b"purlin: schema.json: schema: not JSON: syntax error at line 3, column 1\n"))

    def test_a_lost_publisher_is_reported(self) -> None:
        subscriber = self.subscriber()
        publisher = self.purlin.start("pub", "c", *self.join, stdin=subprocess.PIPE, bufsize=0)
        publisher.stdin.write(b"one\n")
        self.assertEqual(subscriber.stdout.readline(), b"one\n")
        publisher.kill()
        self.assertRegex(subscriber.stderr.readline(), b"^purlin: lost node")


class Example(CommandTest):
    def test_the_cluster_example_runs_and_leaves_nothing_behind(self) -> None:
        status, out, err = self.finish("run", str(ROOT / "examples/cluster.erl"))
        self.assertEqual(status, 0, err)
        self.assertEqual(out.count(b" is done\n"), 4)
        self.assertRegex(out, b"(?s)Killed the channel's actor.*got: after the crash.*Both nodes have shut down")
        ranks = [int(line.split()[-1]) for line in out.splitlines() if b" is process " in line]
        self.assertTrue(len(ranks) == 4 and within(5, lambda: not any(map(alive, ranks))))
