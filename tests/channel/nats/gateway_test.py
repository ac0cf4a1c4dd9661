"""`purlin node --nats`, with Debian's libnats and with the other commands."""
import socket
import ssl
import subprocess
from pathlib import Path
from typing import BinaryIO

from command import TIMEOUT, CommandTest, free_port

SEEN_BY_LIBNATS = "room.1.heat 21 C\nhello, no responders\n20000 in order, 20000 shared\n"


class GatewayTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables["PURLIN_COOKIE"] = "gateway-tests"
        self.port = free_port()

    def node(self, *options: str) -> subprocess.Popen[str]:
        port = free_port()
        self.join = ["--join", f"hub@127.0.0.1:{port}"]
        node = self.start("node", "--name", "hub@127.0.0.1", "--port", str(port), *options)
        assert node.stdout
        self.assertRegex(node.stdout.readline(), "^ready ")
        return node

    def dial(self) -> tuple[socket.socket, BinaryIO]:
        client = self.enterContext(socket.create_connection(("127.0.0.1", self.port), TIMEOUT))
        lines = self.enterContext(client.makefile("rb"))
        self.assertRegex(lines.readline(), b"^INFO ")
        return client, lines

    def libnats(self, url: str, *files: str, status: int = 0) -> str:
        if not (self.folder / "client").exists():
            self.execute("gcc", "-o", "client", Path(__file__).with_name("libnats_client.c"), "-lnats")
        return self.execute("./client", url, *files, status=status).stdout

    def certify(self, name: str, authority: str = "") -> None:
        signed = ["-CA", f"{authority}.pem", "-CAkey", f"{authority}.key", "-addext", "basicConstraints=CA:FALSE",
                  "-addext", "subjectAltName=DNS:127.0.0.1,IP:127.0.0.1"] if authority else []
        self.execute("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                     "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem", *signed)

    def test_libnats_works_with_the_token_and_not_without(self) -> None:
        self.node("--nats", f"127.0.0.1:{self.port}", "--nats-token-file", self.write("token", "\ufeffsesame\r\n"))
        self.assertEqual(self.libnats(f"nats://sesame@127.0.0.1:{self.port}"), SEEN_BY_LIBNATS)
        self.assertIn("Authentication Violation", self.libnats(f"nats://127.0.0.1:{self.port}", status=1))

    def test_libnats_works_with_a_certificate_of_the_authority_and_with_no_other(self) -> None:
        for name, authority in [("ca", ""), ("hub", "ca"), ("user", "ca"), ("rogue", ""), ("forger", "rogue")]:
            self.certify(name, authority)
        self.node("--nats", str(self.port), "--nats-tls-cert", "hub.pem", "--nats-tls-key", "hub.key",
                  "--nats-tls-ca", "ca.pem")
        self.assertEqual(self.libnats(f"nats://127.0.0.1:{self.port}", "ca.pem", "user.pem", "user.key"),
                         SEEN_BY_LIBNATS)
        for name in ["", "rogue", "forger"]:
            context = ssl.create_default_context(cafile=self.folder / "ca.pem")
            if name:
                context.load_cert_chain(self.folder / f"{name}.pem", self.folder / f"{name}.key")
            with self.subTest(name), self.assertRaises(OSError):
                with context.wrap_socket(self.dial()[0], server_hostname="127.0.0.1") as secured:
                    secured.sendall(b"PING\r\n")
                    if not secured.recv(100):
                        raise ConnectionError

    def test_a_pong_means_that_a_durable_channel_has_what_was_published_and_its_schema_allows(self) -> None:
        node = self.node("--nats", str(self.port), "--data", "data")
        self.purlin("pub", "kept", "--durable", "--schema", self.write("schema", '{"type": "integer"}'), *self.join)
        node.kill()
        node.wait()
        node = self.node("--nats", str(self.port), "--data", "data")
        client, lines = self.dial()
        client.sendall(b'CONNECT {"verbose":false}\r\nPUB kept 1\r\n1\r\nPUB kept 1\r\nx\r\nPUB kept 2\r\n\n2\r\n'
                       b"PUB kept 2\r\n\n3\r\nHPUB kept r 12 13\r\nNATS/1.0\r\n\r\n4\r\nPING\r\n")
        self.assertRegex(lines.readline(), b"^-ERR 'Permissions Violation for Publish to \"kept\": schema: ")
        self.assertEqual(lines.readline(), b"PONG\r\n")
        node.kill()
        node.wait()
        self.node("--data", "data")
        self.assertEqual(self.purlin("sub", "kept", "--from", "start", "--count", "4", *self.join).stdout,
                         "1\n\n2\n\n3\n4\n")

    def test_a_client_gets_what_pub_sent_before_the_node_was_stopped(self) -> None:
        node = self.node("--nats", str(self.port))
        client, lines = self.dial()
        client.sendall(b"SUB numbers 1\r\n")
        self.assertEqual(lines.readline(), b"+OK\r\n")
        self.purlin("pub", "numbers", *self.join, stdin="".join(f"{n}\n" for n in range(20000)))
        node.terminate()
        self.assertEqual(lines.read().split(b"\r\n")[1::2], [b"%d" % n for n in range(20000)])
        self.assertEqual(node.wait(TIMEOUT), 0)

    def test_wrong_options_are_explained(self) -> None:
        taken = self.enterContext(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        port, tls = str(self.port), [word for file in ("cert", "key", "ca") for word in (f"--nats-tls-{file}", "empty")]
        self.write("empty", "")
        for options, status, words in [([f"0.0.0.0:{port}"], 2, "give a token"),
                                       (["nats://x"], 2, "PORT or ADDRESS:PORT"),
                                       ([port, "--nats-tls-cert", "a"], 2, "needs all of"),
                                       ([str(taken)], 1, "address already in use"),
                                       ([port, "--nats-token-file", "empty"], 1, "empty: expected one line"),
                                       ([port, *tls], 1, "empty: it holds no certificate")]:
            refused = self.purlin("node", "--name", "hub@127.0.0.1", "--port", str(free_port()), "--nats", *options,
                                  status=status)
            self.assertRegex(refused.stderr, f"^purlin: .*{words}")
