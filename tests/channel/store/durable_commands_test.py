"""Durable channels, groups and patterns through `purlin node --data`, `pub` and `sub`; and the stored format."""
import contextlib
import json
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path
from typing import IO

from command import PURLIN, CommandTest, free_port

FORMAT_1 = Path(__file__).with_name("format_1")


def lines(first: int, end: int) -> str:
    return "".join(f"{number}\n" for number in range(first, end))


def pipe(stream: IO[str] | None) -> IO[str]:
    assert stream
    return stream


class DurableTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables["PURLIN_COOKIE"] = "durable-tests"
        self.port = str(free_port())
        self.join = ["--join", f"home@127.0.0.1:{self.port}"]

    def home(self) -> subprocess.Popen[str]:
        node = self.start("node", "--name", "home@127.0.0.1", "--port", self.port, "--data", "a folder/data")
        self.assertEqual(pipe(node.stdout).readline(), "ready home@127.0.0.1\n")
        return node

    def client(self, *arguments: str) -> subprocess.Popen[str]:
        process = subprocess.Popen([PURLIN, *arguments, *self.join], cwd=self.folder, env=self.variables, text=True,
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def subscriber(self, *arguments: str) -> subprocess.Popen[str]:
        process = self.client("sub", *arguments)
        self.assertEqual(pipe(process.stderr).readline(), "subscribed\n")
        return process

    def pub(self, text: str, *arguments: str) -> None:
        self.assertEqual(self.purlin("pub", *arguments, *self.join, stdin=text).stderr, "")

    def sub(self, count: int, *arguments: str) -> str:
        return self.purlin("sub", *arguments, "--count", str(count), *self.join).stdout

    def test_lines_outlive_their_home_and_a_consumer_goes_on_where_it_stopped(self) -> None:
        home = self.home()
        follower = self.subscriber("c", "--from", "start", "--count", "3000")
        self.pub(lines(0, 2000), "c", "--durable")
        self.assertEqual(self.sub(700, "c", "--consumer", "a"), lines(0, 700))
        home.kill()
        home.wait()
        self.assertRegex(pipe(follower.stderr).readline(), "home@127.0.0.1, is away")
        self.home()
        self.pub(lines(2000, 3000), "c", "--home", "home@127.0.0.1")
        self.assertEqual((pipe(follower.stdout).read(), follower.wait()), (lines(0, 3000), 0))
        consumer = self.subscriber("c", "--consumer", "a")
        self.assertEqual("".join(pipe(consumer.stdout).readline() for _ in range(2300)), lines(700, 3000))
        consumer.terminate()
        self.assertEqual((consumer.wait(), pipe(consumer.stderr).read()), (143, ""))
        self.subscriber("c")
        status = json.loads(self.purlin("status", "--json", *self.join).stdout)
        self.assertEqual({channel["home"] for channel in status["channels"]}, {"home@127.0.0.1"})
        self.assertEqual(self.sub(2, "c", "--from", "1999"), "1999\n2000\n")
        self.assertEqual(self.sub(1000, "c", "--group", "g") + self.sub(2000, "c", "--group", "g"), lines(0, 3000))
        self.pub("last\n", "c")
        self.assertEqual(self.sub(1, "c", "--consumer", "a"), "last\n")

    def test_a_newcomer_is_told_which_home_is_away(self) -> None:
        home, port = self.home(), str(free_port())
        hub = self.start("node", "--name", "hub@127.0.0.1", "--port", port, *self.join)
        self.assertEqual(pipe(hub.stdout).readline(), "ready hub@127.0.0.1\n")
        self.join += ["--join", f"hub@127.0.0.1:{port}"]
        self.pub("one\n", "c", "--durable")
        home.kill()
        home.wait()
        for command in (["pub", "c"], ["pub", "c", "--durable"], ["sub", "c", "--from", "0"]):
            self.assertIn("purlin: the channel's home node, home@127.0.0.1, is away\n",
                          self.purlin(*command, *self.join[2:], stdin="two\n", status=1).stderr)

    def test_a_file_that_may_not_grow_refuses_the_publish(self) -> None:
        home = self.home()
        self.pub("one\n", "c", "--durable")
        resource.prlimit(home.pid, resource.RLIMIT_FSIZE, (1 << 18, 1 << 18))
        refusal = self.purlin("pub", "c", *self.join, stdin="x" * (1 << 20), status=1).stderr
        self.assertRegex(refusal, "^purlin: cannot store it: .*channels.db-wal: File too large\n$")
        self.pub("two\n", "c")
        self.assertEqual(self.sub(2, "c", "--from", "0"), "one\ntwo\n")

    def test_a_flipped_bit_is_named_and_the_rest_is_printed(self) -> None:
        home = self.home()
        for text in ("before\n", "victim\n", "after\n"):
            self.pub(text, "c", "--durable")
        home.terminate()
        home.wait()
        database = self.folder / "a folder/data/channels.db"
        database.write_bytes(database.read_bytes().replace(b"victim", b"wictim"))
        self.home()
        result = self.purlin("sub", "c", "--from", "0", "--count", "2", *self.join, status=1)
        self.assertEqual(result.stdout, "before\nafter\n")
        self.assertIn(f"purlin: {database} is damaged: offsets 1 to 1 of c cannot be read\n", result.stderr)

    def test_groups_patterns_and_several_channels(self) -> None:
        self.home()
        members = [self.subscriber("a.x", "--group", "g", "--count", "2") for _ in range(2)]
        several = self.subscriber("a.x", "b", "--pattern", "*.y", "--count", "6", "--json")
        self.pub(lines(0, 4), "a.x")
        self.pub("plain\n", "b")
        self.pub("matched\n", "c.y")
        self.assertEqual(sorted(pipe(member.stdout).read() for member in members), ["0\n2\n", "1\n3\n"])
        records = [json.loads(line) for line in pipe(several.stdout)]
        self.assertEqual([(record["channel"], record["payload"]) for record in records[3:]],
                         [("a.x", "3"), ("b", "plain"), ("c.y", "matched")])
        self.assertEqual(pipe(several.stderr).read(), "")

    def test_a_subscriber_that_is_killed_leaves_no_gap_and_a_blocked_pub_says_that_it_was_stopped(self) -> None:
        self.home()
        stuck, leaver = self.subscriber("c"), self.subscriber("c")
        leaver.kill()
        leaver.wait()
        publisher = self.client("pub", "c")
        pipe(publisher.stdin).write("one\n")
        pipe(publisher.stdin).flush()
        self.assertEqual(pipe(stuck.stdout).readline(), "one\n")
        stuck.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, stuck.pid, os.WSTOPPED)
        pipe(publisher.stdin).write("x" * 99 + "\n")
        pipe(publisher.stdin).close()
        publisher.terminate()
        self.assertEqual(pipe(publisher.stderr).readline(), "purlin: stopped by SIGTERM before all was delivered\n")
        stuck.kill()
        self.assertEqual((publisher.wait(), pipe(stuck.stderr).read()), (143, ""))

    def test_the_first_format_can_still_be_read(self) -> None:
        shutil.copytree(FORMAT_1, self.folder / "a folder/data")
        self.home()
        records = [json.loads(line) for line in self.sub(5, "kinds", "--from", "0", "--json").splitlines()]
        self.assertEqual([record["offset"] for record in records], [0, 1, 2, 3, 4])
        self.assertEqual([record["payload"] for record in records[:3]], ["first", "", "\ufffd\n\0"])
        self.assertEqual((records[2]["payload_base64"], records[3]["term"]), ("/woA", True))
        shutil.copytree(FORMAT_1, self.folder / "copy")
        self.assertEqual(self.purlin("erl", "-noshell", "-eval", """
            ok = purlin_channel:start_store("copy"),
            Take = fun(Name, Options, Count) ->
                ok = purlin_channel:subscribe(Name, Options),
                [receive Message -> Message end || _ <- lists:seq(1, Count)]
            end,
            Term = {list_to_atom([233, 955]), 1.5, -(1 bsl 70), "text", #{a => [<<1:3>>]}},
            [{_, _, 3, Term}, {_, _, <<"last">>, #{headers := [{<<"h">>, <<"v">>}], reply_to := <<"r">>}}] =
                Take(kinds, #{consumer => <<"reader">>, envelopes => true}, 2),
            [{_, _, 1, _}, {_, _, 4, _}] = Take(kinds, #{group => <<"workers">>}, 2),
            {ok, 0} = purlin_channel:append(kinds, again, #{key => <<"k">>}),
            [{purlin_channel_dropped, _, 7}, {_, _, 7, <<"7">>}] = Take(trimmed, #{from => 0}, 2),
            {error, {schema, _}} = purlin_channel:append(trimmed, <<"true">>),
            io:write(held), halt().""").stdout, "held")

    def test_a_folder_that_is_newer_foreign_or_in_use_is_refused(self) -> None:
        def refusal(folder: str) -> str:
            return self.purlin("node", "--port", str(free_port()), "--data", folder, status=1).stderr

        shutil.copytree(FORMAT_1, self.folder / "newer")
        with contextlib.closing(sqlite3.connect(self.folder / "newer/channels.db")) as database:
            database.execute("PRAGMA user_version = 2")
        self.assertRegex(refusal("newer"), r"^purlin: \S+/newer/channels.db has format version 2, .* version 1;.*\n$")
        self.write("foreign/channels.db", "text " * 100)
        self.assertRegex(refusal("foreign"), r"^purlin: \S+/channels.db: file is not a database\n$")
        self.home()
        self.assertRegex(refusal("a folder/data"), r"^purlin: .*/data is in use by another node or program\n$")
