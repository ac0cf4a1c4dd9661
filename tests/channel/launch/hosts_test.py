"""`purlin launch --hosts`, through a real sshd on loopback that has its own keys and settings."""
# otp: 28
import contextlib
import os
import subprocess
import sys
from pathlib import Path

from harness import COOKIE, alive, by_rank, free_port, shell, within
from launch_case import PATIENCE, PURLIN, CommandTest, read_until

HOSTS = "127.0.0.1,127.0.0.2"
# The parent of a rank is the keeper, and its parent the node.
PRINT_NODE = "echo $(ps -o ppid= $PPID)"


def command_lines(pid: int) -> list[bytes]:
    """Of a process and its descendants."""
    children = subprocess.run(["pgrep", "-P", str(pid)], stdout=subprocess.PIPE, check=False).stdout.split()
    with contextlib.suppress(OSError):
        return [Path(f"/proc/{pid}/cmdline").read_bytes(),
                *(line for child in children for line in command_lines(int(child)))]
    return []


class Hosts(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        folder, port = self.purlin.folder, free_port()
        for key in ("host", "user"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
        (folder / "sshd_config").write_text(f"""
            Port {port}\nListenAddress 127.0.0.1\nListenAddress 127.0.0.2\nHostKey {folder}/host\nPidFile none
            AuthorizedKeysFile {folder}/user.pub\nStrictModes no\nUsePAM no\nAuthenticationMethods publickey
            PermitUserRC no\nSetEnv HOME={folder} TMPDIR={folder} PATH={os.environ["PATH"]}\n""")
        (folder / "known_hosts").write_text("test-host " + (folder / "host.pub").read_text())
        (folder / "ssh_config").write_text(f"""
            Host alias\nHostName 127.0.0.2\nHost closed\nHostName 127.0.0.1\nPort {free_port()}
            Host *\nPort {port}\nIdentityFile {folder}/user\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes
            HostKeyAlias test-host\nUserKnownHostsFile {folder}/known_hosts\nKexAlgorithms curve25519-sha256\n""")
        if os.geteuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)  # root's sshd insists on it
        sshd = subprocess.Popen(["/usr/sbin/sshd", "-D", "-e", "-f", folder / "sshd_config"], stderr=subprocess.PIPE)
        self.purlin.started.append(sshd)
        assert sshd.stderr
        for _ in range(2):
            read_until(sshd.stderr.fileno(), b"Server listening")
        self.launch = ["launch", "--ssh", f"ssh -F {folder}/ssh_config", "--hosts"]

    def test_a_node_is_started_on_each_host_and_removed_and_words_stay_words(self) -> None:
        words = ["a b", "$(touch made)", "it's", "*", ""]
        script = f'{PRINT_NODE}; echo $NODE_RANK $MASTER_ADDR "$PWD"; printf "%s\\n" "$@"'
        out = self.succeed(*self.launch, "127.0.0.1,alias", "-n", "2", "--here", *shell(script), "sh", *words)
        for rank, (node, place, *printed) in by_rank(out).items():
            self.assertEqual(place.decode(), f"{rank} 127.0.0.1 {self.purlin.folder}")
            self.assertEqual([word.decode() for word in printed], words)
            self.assertTrue(within(PATIENCE, lambda: not alive(int(node))))
        self.assertEqual((len(by_rank(out)), list(self.purlin.folder.glob("made"))), (2, []))

    def test_the_cookie_is_in_no_command_line_and_a_killed_launcher_leaves_nothing(self) -> None:
        script = f"trap 'touch {self.purlin.folder}/bye$RANK; exit' TERM; echo $$ $({PRINT_NODE}); sleep 600 & wait"
        launcher = self.purlin.start(*self.launch, HOSTS, "-n", "2", *shell(script))
        pids = [int(pid) for _ in range(2) for pid in launcher.stdout.readline().split()[1:]]
        lines = b"".join(line for process in self.purlin.started for line in command_lines(process.pid))
        self.assertEqual((COOKIE.encode() in lines, b"ssh\0-F" in lines, b"launch-node\0" in lines),
                         (False, True, True))
        for pid in pids:
            self.assertNotIn(COOKIE.encode(), Path(f"/proc/{pid}/environ").read_bytes())
        launcher.kill()
        self.assertTrue(len(set(pids)) == 4 and within(PATIENCE, lambda: not any(map(alive, pids))))
        self.assertEqual(len(list(self.purlin.folder.glob("bye?"))), 2)

    def test_without_here_the_error_names_the_host_and_the_folder(self) -> None:
        (self.purlin.folder / "only_here.py").touch()
        status, _, err = self.finish(*self.launch, "alias", "--", sys.executable, "only_here.py")
        self.assertEqual(status, 2)
        self.assertRegex(err, rb"it ran on alias, in /.*; with --here it would run in ")

    def test_a_host_that_cannot_be_reached_or_has_no_purlin_is_named_and_no_rank_starts(self) -> None:
        status, _, err = self.finish(*self.launch, "alias,closed", "-n", "2", "--here", "--", "touch", "ran")
        self.assertEqual((status, list(self.purlin.folder.glob("ran"))), (1, []))
        self.assertRegex(err, rb"^purlin: host closed cannot be reached\npurlin:   ssh: .*Connection refused\n$")

        # That host lacks the launcher's folders, and its PATH has no purlin.
        bare = self.purlin.folder / "bare ssh"
        bare.write_text(f"""#!/bin/sh
            moved=$(printf %s "$2" | sed 's,{os.path.realpath(PURLIN)},/no/purlin,')
            exec {self.launch[2]} "$1" "PATH=/usr/bin; $moved"
            """)
        bare.chmod(0o755)
        status, _, err = self.finish("launch", "--ssh", str(bare), "--hosts", "alias", "--", "true")
        self.assertEqual(status, 1)
        self.assertRegex(err, rb"^purlin: host alias has no Purlin")
