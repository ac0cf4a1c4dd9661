"""What shows only after the ten seconds that a node waits for a launcher, or the five of the usual grace. The
stories run side by side, so that those seconds pass once."""
# otp: 28
import json
import signal
import subprocess
import unittest
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from harness import Purlin, alive, fixture, is_stopped, shell, within
from launch_case import AWAIT_GO, PATIENCE, PURLIN, read_until

POOL = ThreadPoolExecutor(8)


def remote_job(purlin: Purlin, node: str, name: str) -> tuple[Any, int]:
    launcher = purlin.start("launch", "--on", node, "--job", name, "--stdin", "0", "--grace", "0.2",
                            *shell("echo $$; exec cat"), stdin=subprocess.PIPE,
                            preexec_fn=lambda: signal.signal(signal.SIGTSTP, signal.SIG_DFL))
    return launcher, int(launcher.stdout.readline().split()[1])


def state_of(purlin: Purlin, node: str, name: str) -> str:
    listing = json.loads(purlin.start("jobs", "--json", "--join", node).communicate()[0])
    return str(next(job["state"] for job in listing if job["name"] == name))


def press_ctrl_z(launcher: Any, rank: int) -> None:
    launcher.send_signal(signal.SIGTSTP)
    assert within(PATIENCE, lambda: is_stopped(rank) and is_stopped(launcher.pid))


def a_pause_outlasts_the_nodes_patience_unless_the_launcher_is_killed(purlin: Purlin) -> None:
    node, _ = purlin.node("a")
    kept, kept_rank = remote_job(purlin, node, "kept")
    killed, killed_rank = remote_job(purlin, node, "killed")
    press_ctrl_z(kept, kept_rank)
    press_ctrl_z(killed, killed_rank)
    killed.kill()
    # The node gives up on the one that fell silent later.
    assert within(PATIENCE, lambda: not alive(killed_rank) and state_of(purlin, node, "killed") == "lost")
    assert is_stopped(kept_rank) and state_of(purlin, node, "kept") == "paused"
    kept.send_signal(signal.SIGCONT)
    assert (kept.communicate(b"on\n", PATIENCE), kept.returncode) == ((b"[0] on\n", b""), 0)
    assert state_of(purlin, node, "kept") == "finished"


def node_and_launcher_both_say_that_the_launcher_was_lost(purlin: Purlin) -> None:
    address, node = purlin.node("a", stderr=subprocess.PIPE)
    launcher, rank = remote_job(purlin, address, "asleep")
    launcher.send_signal(signal.SIGSTOP)
    assert b"purlin: lost the launcher" in read_until(node.stderr.fileno(), b"of job asleep")
    assert within(PATIENCE, lambda: not alive(rank))
    launcher.send_signal(signal.SIGCONT)
    assert launcher.wait(PATIENCE) == 1
    assert launcher.stderr.read() == b"purlin: node a@127.0.0.1 lost the launcher, and stopped its ranks\n"


def a_long_grace_lets_a_checkpoint_finish_behind_a_wrapping_shell(purlin: Purlin) -> None:
    (purlin.folder / "train.sh").write_text(f"trap 'sleep 8; echo saved; exit' TERM; echo up; {AWAIT_GO}")
    launcher = purlin.start("launch", "--grace", "600", *shell("sh train.sh; echo not stopped"))
    launcher.stdout.readline()
    launcher.terminate()
    assert (launcher.stdout.read(), launcher.wait()) == (b"[0] saved\n", 143)


def a_node_that_shuts_down_gives_its_ranks_their_grace(purlin: Purlin) -> None:
    address, node = purlin.node("a")
    launcher = purlin.start("launch", "--on", address, "--grace", "600", "--max-restarts", "3",
                            *shell(f"trap 'sleep 8; echo saved; exit 7' TERM; echo up; {AWAIT_GO}"))
    launcher.stdout.readline()
    node.terminate()
    assert (launcher.stdout.read(), launcher.wait(), node.wait()) == (b"[0] saved\n", 7, 0)
    assert b"a@127.0.0.1: the node is shutting down" in launcher.stderr.read()


def tell(story: Callable[[Purlin], None]) -> None:
    with fixture([PURLIN]) as purlin:
        story(purlin)


class Patience(unittest.TestCase):
    def test_each_story_holds(self) -> None:
        stories = (a_pause_outlasts_the_nodes_patience_unless_the_launcher_is_killed,
                   node_and_launcher_both_say_that_the_launcher_was_lost,
                   a_long_grace_lets_a_checkpoint_finish_behind_a_wrapping_shell,
                   a_node_that_shuts_down_gives_its_ranks_their_grace)
        told: dict[str, Future[None]] = {story.__name__: POOL.submit(tell, story) for story in stories}
        for name, outcome in told.items():
            with self.subTest(name):
                outcome.result(4 * PATIENCE)
