"""Nodes, relays and hand-made peers on loopback, for the tests of distribution."""
import contextlib
import hashlib
import select
import socket
import struct
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable

from command import PURLIN, CommandTest, free_port

HOST = "127.0.0.1"
COOKIE = "a-cookie-for-tests"
PATIENCE = 60
STOCK = "erl"
# Evaluates what comes on stdin, keeping its bindings.
SERVE = """(fun Serve(Bindings) ->
    Expressions = case io:parse_erl_exprs('') of {ok, Parsed, _} -> Parsed; _ -> halt() end,
    {value, Value, Next} = try erl_eval:exprs(Expressions, Bindings) catch C:R -> {value, {C, R}, Bindings} end,
    io:format("~n@@ ~0p~n", [Value]),
    Serve(Next)
end)([])."""


def atom(name: str) -> str:
    return f"'{name}@{HOST}'"


class Child:
    """A running node, whose stderr goes to a file."""

    def __init__(self, test: CommandTest, command: list[str]) -> None:
        self.errors = test.enterContext(tempfile.TemporaryFile("a+", errors="replace"))
        self.process = subprocess.Popen(command, cwd=test.folder, env=test.variables, bufsize=0,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self.errors)
        test.addCleanup(self.kill)
        self.printed: list[str] = []
        self.address = ""
        self.port = 0

    def kill(self) -> None:
        if self.process.stdout and not self.process.stdout.closed:
            self.process.kill()
            self.process.communicate()

    def log(self) -> str:
        self.errors.seek(0)
        return "".join([*self.printed, self.errors.read()])

    def line(self) -> str:
        assert self.process.stdout
        ready = select.select([self.process.stdout], [], [], PATIENCE)[0]
        line: str = self.process.stdout.readline().decode() if ready else ""
        assert line, f"the node is silent or has exited:\n{self.log()}"
        return line

    def begin(self, expressions: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(f"{expressions}.\n".encode())

    def answer(self) -> str:
        while not (line := self.line()).startswith("@@ "):
            self.printed.append(line)
        return line[3:].strip()

    def eval(self, expressions: str) -> str:
        self.begin(expressions)
        return self.answer()


class ClusterTest(CommandTest):
    """Each test has a cookie in its environment, and an epmd port of its own that nothing serves yet."""

    def setUp(self) -> None:
        super().setUp()
        self.epmd_port = free_port()
        self.variables |= {"ERL_EPMD_PORT": str(self.epmd_port), "PURLIN_COOKIE": COOKIE}

    def node(self, name: str, *options: str, port: int = 0, host: str = HOST) -> Child:
        """A `purlin node` that is ready."""
        child = Child(self, [PURLIN, "node", "--name", f"{name}@{host}", *options,
                             *(["--port", str(port)] if port else [])])
        self.assertEqual(child.line(), f"ready {name}@{host}\n")
        child.address, child.port = f"{name}@{host}" + (f":{port}" if port else ""), port
        return child

    def member(self, name: str, *seeds: str, flags: str = "") -> Child:
        """A node without epmd, started as `purlin node` starts one, that evaluates what it is given."""
        child = Child(self, [PURLIN, "erl", "-noshell", "-kernel", "prevent_overlapping_partitions", "false",
                             *flags.split(), "-eval", SERVE])
        child.port = free_port()
        child.address = f"{name}@{HOST}:{child.port}"
        joined = ", ".join(f'"{seed}"' for seed in seeds)
        settings = f"#{{name => {atom(name)}, port => {child.port}, join => [{joined}]}}"
        self.assertEqual(child.eval(f"purlin_cluster:start({settings})"), "ok")
        return child

    def stock(self, name: str, *flags: str) -> Child:
        return Child(self, [STOCK, "-noshell", "-name", f"{name}@{HOST}", "-setcookie", COOKIE, "-start_epmd", "false",
                            "-kernel", "inet_dist_use_interface", "{127,0,0,1}", *flags, "-eval", SERVE])

    def eventually(self, probe: Callable[[], object], wanted: object = True) -> None:
        deadline = time.monotonic() + PATIENCE
        while (found := probe()) != wanted and time.monotonic() < deadline:
            time.sleep(0.02)
        self.assertEqual(found, wanted)

    def sees(self, child: Child, *names: str) -> None:
        self.eventually(lambda: child.eval("lists:sort(nodes())"), f"[{','.join(sorted(map(atom, names)))}]")

    def logs(self, child: Child, text: str) -> None:
        self.eventually(lambda: text if text in child.log() else child.log(), text)

    def epmd_names(self, host: str = HOST) -> set[str]:
        with contextlib.suppress(OSError), socket.create_connection((host, self.epmd_port), PATIENCE) as link:
            link.sendall(b"\0\1n")
            with link.makefile("rb") as reply:
                return {line.split()[1] for line in reply.read()[4:].decode().splitlines()}
        return set()


class Relay:
    """Passes connections on to a port. While `is_cut`, it swallows all that comes, as a broken network does."""

    def __init__(self, test: CommandTest, target: int) -> None:
        self.target, self.is_cut = target, False
        self.listener = test.enterContext(socket.create_server((HOST, 0)))
        self.port = self.listener.getsockname()[1]
        test.addCleanup(self.listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.carry, args=(self.listener.accept()[0],), daemon=True).start()

    def carry(self, near: socket.socket) -> None:
        with contextlib.suppress(OSError), near, socket.create_connection((HOST, self.target)) as far:
            is_broken = False
            while data := (source := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                is_broken |= self.is_cut
                if not is_broken:
                    (far if source is near else near).sendall(data)


class Peer:
    """The dialling end of the protocol, byte by byte."""

    FLAGS = 0x1070F94 | 0x2000 | 0x800000  # what OTP 25 demands, the atom cache and fragments

    def __init__(self, test: CommandTest, port: int) -> None:
        self.link = test.enterContext(socket.create_connection((HOST, port), PATIENCE))

    def read_packet(self) -> bytes:
        (length,) = struct.unpack(">H", self.link.recv(2, socket.MSG_WAITALL))
        packet = b""
        while len(packet) < length:
            packet += self.link.recv(length - len(packet)) or bytes(length)
        return packet

    def write_packet(self, packet: bytes) -> None:
        self.link.sendall(struct.pack(">H", len(packet)) + packet)

    def introduce(self, name: str) -> int:
        """Gives the node's challenge."""
        self.write_packet(b"N" + struct.pack(">QIH", self.FLAGS, 7, len(name)) + name.encode())
        assert self.read_packet() == b"sok"
        return int(struct.unpack_from(">I", self.read_packet(), 9)[0])

    def prove(self, challenge: int, cookie: str = COOKIE) -> None:
        self.write_packet(b"r\0\0\0\1" + hashlib.md5(f"{cookie}{challenge}".encode()).digest())

    def shake_hands(self, name: str) -> "Peer":
        self.prove(self.introduce(name))
        assert self.read_packet() == b"a" + hashlib.md5(f"{COOKIE}1".encode()).digest()
        return self

    def await_hang_up(self) -> None:
        """Raises TimeoutError if the node does not."""
        with contextlib.suppress(ConnectionError):
            while self.link.recv(1 << 16):
                pass
