"""`purlin node --metrics`."""
import http.client
import re
import socket
import unittest

from command import TIMEOUT, CommandTest, free_port


class MetricsTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.variables["PURLIN_COOKIE"] = "metrics-tests"
        self.port, port = free_port(), free_port()
        self.join = ["--join", f"hub@127.0.0.1:{port}"]
        node = self.start("node", "--name", "hub@127.0.0.1", "--port", str(port), "--data", "data",
                          "--metrics", str(self.port))
        assert node.stdout
        self.assertRegex(node.stdout.readline(), "^ready ")

    def get(self, path: str = "/metrics", method: str = "GET") -> tuple[int, str]:
        client = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)
        self.addCleanup(client.close)
        client.request(method, path)
        response = client.getresponse()
        return response.status, response.read().decode()

    def scrape(self) -> dict[str, float]:
        status, text = self.get()
        self.assertEqual(status, 200)
        self.execute("promtool", "check", "metrics", stdin=text)
        series = re.findall(r"(?m)^purlin_(.*) (\S+)$", text)
        self.assertEqual(len(series), len(dict(series)))
        return {name: float(value) for name, value in series}

    def on_hub(self, body: str) -> None:
        self.purlin("run", *self.join, self.write("remote.erl", f"""-module(remote). -export([main/1]).
            main(_) ->
                {{ok, Tokens, _}} = erl_scan:string("{body}, receive stop -> ok end."),
                {{ok, Body}} = erl_parse:parse_exprs(Tokens),
                spawn('hub@127.0.0.1', erl_eval, exprs, [Body, #{{'Caller' => self()}}]),
                receive done -> ok end."""))

    def test_the_figures_follow_the_node(self) -> None:
        self.purlin("pub", "orders", "--durable", *self.join, stdin="1\n2\n3\n4\n5\n")
        self.purlin("sub", "orders", "--consumer", "billing", "--count", "3", *self.join)
        self.on_hub("[self() ! N || N <- lists:seq(1, 700)], Caller ! done")
        figures = self.scrape()
        self.assertEqual(figures['stored_messages{channel="orders"}'], 5)
        self.assertEqual(figures['consumer_lag_messages{channel="orders",consumer="billing"}'], 2)
        self.assertEqual(figures["longest_mailbox_messages"], 700)
        for name in ('scheduler_busy_seconds_total{scheduler="1"}', 'memory_bytes{kind="total"}', "processes",
                     "collections_total", "reductions_total"):
            self.assertGreater(figures[name], 0, name)

    def test_labels_are_escaped_and_bounded(self) -> None:
        self.on_hub("Names = [<<$a, 34, 92, 10, 246/utf8>>, <<255>>, <<254>>], "
                    "[ok = purlin_channel:open(N) || N <- Names ++ [integer_to_binary(I) || I <- lists:seq(1, 300)]], "
                    "[ok = purlin_channel:subscribe(N) || N <- Names], Caller ! done")
        figures = self.scrape()
        self.assertEqual(figures["channels"], 303)
        self.assertEqual(sum(name.startswith("channel_subscribers{") for name in figures), 200)
        self.assertGreater(figures["series_left_out"], 100)
        for label in (r'a\"\\\nö', "\ufffdFF", "\ufffdFE"):
            self.assertEqual(figures[f'channel_subscribers{{channel="{label}"}}'], 1)

    def test_other_requests_get_an_error_and_cost_nothing(self) -> None:
        self.assertEqual(self.get("/")[0], 404)
        self.assertEqual(self.get(method="DELETE")[0], 405)
        self.assertEqual(self.get(method="HEAD"), (200, ""))
        for junk in (b"", b"\0\1\2\r\n", b"GET /" + b"x" * 20000) * 5:
            with socket.create_connection(("127.0.0.1", self.port), TIMEOUT) as client:
                client.sendall(junk)
        self.assertEqual(self.get("/metrics?x=1")[0], 200)

    def test_a_bad_or_taken_port_is_named(self) -> None:
        self.assertIn("--metrics takes PORT", self.purlin("node", "--metrics", "http", status=2).stderr)
        taken = self.purlin("node", "--name", "b@127.0.0.1", "--metrics", str(self.port), status=1)
        self.assertIn("address already in use", taken.stderr)


if __name__ == "__main__":
    unittest.main()
