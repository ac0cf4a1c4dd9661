"""How nodes find one another, and what they say when they cannot."""
import json
import signal
import socket
from pathlib import Path

from cluster_support import COOKIE, HOST, SERVE, STOCK, Child, ClusterTest, atom, free_port
from command import PURLIN

ECHO_TO_A = f"Big = rand:bytes(1000000), Big =:= erpc:call({atom('a')}, erlang, hd, [[Big]])"


def listening(child: Child) -> set[tuple[str, int]]:
    """The TCP addresses that a process listens on."""
    owned = {link.readlink().name for link in Path(f"/proc/{child.process.pid}/fd").iterdir()}
    rows = [line.split() for line in Path("/proc/net/tcp").read_text("ascii").splitlines()[1:]]
    return {(socket.inet_ntoa(bytes.fromhex(row[1][:8])[::-1]), int(row[1][9:], 16))
            for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in owned}


class Forming(ClusterTest):
    def remotely(self, address: str, expressions: str) -> str:
        return self.purlin("shell", "--remote", address, stdin=expressions + ".\n").stdout.strip()

    def test_the_first_node_serves_epmd_and_another_takes_over_when_it_exits(self) -> None:
        first, _, _ = (self.node(name) for name in "abc")
        self.assertEqual(self.epmd_names(), {"a", "b", "c"})
        first.kill()
        self.eventually(self.epmd_names, {"b", "c"})
        self.assertEqual(self.stock("stock").eval(f"net_adm:ping({atom('c')})"), "pong")

    def test_a_node_on_another_address_answers_for_epmd_there(self) -> None:
        self.node("a")
        self.node("b", host="127.0.0.2")
        self.assertEqual(self.epmd_names("127.0.0.2"), {"a", "b"})
        self.assertEqual(self.remotely("b@127.0.0.2", "node()"), "'b@127.0.0.2'")

    def test_with_ports_a_cluster_forms_from_one_seed_and_opens_one_port_a_node(self) -> None:
        seed = self.node("a", port=free_port())
        other = self.node("b", "--join", seed.address, port=free_port())
        self.sees(self.member("c", seed.address), "a", "b")
        for child in (seed, other):
            self.assertEqual(listening(child), {(HOST, child.port)})

    def test_a_node_listens_only_on_the_address_of_its_name(self) -> None:
        child = self.node("a", host="127.0.0.3", port=free_port())
        self.assertEqual(listening(child), {("127.0.0.3", child.port)})

    def test_a_node_that_uses_no_other_opens_no_port(self) -> None:
        child = Child(self, [PURLIN, "erl", "-noshell", "-eval", SERVE])
        self.assertEqual(child.eval("purlin_channel:open(local, #{})"), "ok")
        self.assertEqual(listening(child), set())

    def test_a_member_waits_for_a_seed_that_starts_later_and_again_when_it_restarts(self) -> None:
        port = free_port()
        early = self.member("early", f"seed@{HOST}:{port}")
        self.logs(early, "still trying")
        for _ in range(2):
            seed = self.node("seed", port=port)
            self.sees(early, "seed")
            seed.kill()
            self.sees(early)

    def test_sigterm_ends_a_node_with_status_zero(self) -> None:
        child = self.node("a")
        child.process.send_signal(signal.SIGTERM)
        self.assertEqual(child.process.wait(60), 0)

    def test_distribution_can_stop_and_start_again_under_another_name(self) -> None:
        self.node("other")
        child = Child(self, [PURLIN, "erl", "-noshell", "-eval", SERVE])
        for name in ("one", "two"):
            steps = f"""net_kernel:start([{atom(name)}]),
                {{net_adm:ping({atom('other')}), net_kernel:stop(), node(), nodes()}}"""
            self.assertEqual(child.eval(steps), "{pong,ok,nonode@nohost,[]}")
        self.eventually(self.epmd_names, {"other"})

    def test_a_node_without_a_name_is_given_one_by_either_kind_of_node(self) -> None:
        self.node("a")
        self.stock("stock").eval("ok")
        for program, host in (([PURLIN, "erl"], "stock"), ([STOCK], "a")):
            guest = Child(self, [*program, "-noshell", "-name", f"undefined@{HOST}", "-setcookie", COOKIE,
                                 "-start_epmd", "false", "-eval", SERVE])
            named = f"""true = net_kernel:connect_node({atom(host)}),
                [node()] =:= erpc:call({atom(host)}, erlang, nodes, [hidden])"""
            self.assertEqual(guest.eval(named), "true")

    def test_pids_ports_and_references_sort_alike_on_every_node(self) -> None:
        self.node("a")
        self.node("z")
        self.stock("stock").eval("ok")
        self.assertEqual(self.member("m").eval(f"""
            Nodes = [node(), {atom('a')}, {atom('stock')}, {atom('z')}],
            Own = fun() -> [whereis(init), whereis(rex), self(), make_ref(), open_port({{spawn, "cat"}}, [])] end,
            Sorted = lists:sort(lists:append([erpc:call(Node, Own) || Node <- Nodes])),
            [erpc:call(Node, lists, sort, [Sorted]) =:= Sorted || Node <- Nodes]"""), "[true,true,true,true]")

    def test_a_remote_shell_works_in_both_directions(self) -> None:
        self.node("a")
        self.stock("stock").eval("ok")
        self.assertEqual(self.remotely(f"stock@{HOST}", "node()"), atom("stock"))
        # Stock's -remsh needs a terminal; this is the call that it makes.
        shell = f"monitor(process, rpc:call({atom('a')}, shell, start, [])), receive _ -> halt() end"
        typed = self.execute(STOCK, "-noshell", "-name", f"visitor@{HOST}", "-setcookie", COOKIE,
                             "-start_epmd", "false",
                             "-dist_listen", "false", "-eval", shell, stdin="{on, node()}.\nexit().\n")
        self.assertIn(f"{{on,{atom('a')}}}", typed.stdout)


class Errors(ClusterTest):
    def complaint(self, *arguments: str, status: int = 1) -> str:
        result = self.purlin(*arguments, status=status)
        self.assertRegex(result.stderr, r"\Apurlin: [^\n]+\n\Z")
        self.assertEqual(result.stdout, "")
        return result.stderr

    def test_both_sides_name_a_wrong_cookie_and_neither_prints_it(self) -> None:
        child = self.node("a")
        self.variables["PURLIN_COOKIE"] = "another-secret"
        said = self.complaint("status", "--join", child.address)
        self.assertIn("different cookies", said)
        self.logs(child, "different cookies")
        for secret in (COOKIE, "another-secret"):
            self.assertNotIn(secret, said + child.log())

    def test_each_way_of_missing_a_node_reads_differently(self) -> None:
        self.assertIn("no epmd answers", self.complaint("status", "--join", f"a@{HOST}"))
        self.node("a")
        other = self.node("other", port=free_port())
        for options, words in ((["--join", f"nobody@{HOST}"], "knows no node of that name"),
                               (["--join", f"a@{HOST}:{free_port()}"], "is closed"),
                               (["--join", f"a@{HOST}:{other.port}"], f"is named other@{HOST}"),
                               (["--join", f"a@{HOST}", "--name", "me@localhost"], "it has a long name"),
                               (["--join", "a@localhost", "--name", f"me@{HOST}"], "it has a short name")):
            self.assertIn(words, self.complaint("status", *options))

    def test_a_name_or_a_port_in_use_is_named(self) -> None:
        self.node("a")
        self.assertIn("name is in use", self.complaint("node", "--name", f"a@{HOST}"))
        taken = str(self.epmd_port)
        self.assertIn(f"{HOST}:{taken} is in use", self.complaint("node", "--name", f"b@{HOST}", "--port", taken))

    def test_a_malformed_node_is_a_usage_error(self) -> None:
        for seed in ("plain", "a@", f"a@{HOST}:0", f"a@{HOST}:port", "a b@host"):
            self.assertIn("is not NAME@HOST", self.complaint("status", "--join", seed, status=2))

    def test_a_missing_cookie_file_is_created_private_and_one_that_others_can_read_is_refused(self) -> None:
        del self.variables["PURLIN_COOKIE"]
        child = self.node("a")
        cookie = self.folder / ".erlang.cookie"
        self.assertEqual(cookie.stat().st_mode & 0o777, 0o400)
        copy = self.folder / self.write("copy", cookie.read_bytes() + b"\r\n")
        copy.chmod(0o644)
        self.assertIn("chmod 400", self.complaint("status", "--join", child.address, "--cookie-file", "copy"))
        copy.chmod(0o600)
        self.assertIn(child.address, self.purlin("status", "--join", child.address, "--cookie-file", "copy").stdout)


class Tls(ClusterTest):
    def issue(self, name: str, authority: str) -> list[str]:
        """Makes a certificate, and gives the options that use it."""
        new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        if not (self.folder / f"{authority}.pem").exists():
            self.execute(*new, "-subj", f"/CN={authority}", "-keyout", f"{authority}.key", "-out", f"{authority}.pem")
        self.execute(*new, "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem",
                     "-CA", f"{authority}.pem", "-CAkey", f"{authority}.key", "-addext", "basicConstraints=CA:FALSE",
                     "-addext", f"subjectAltName=DNS:{HOST},IP:{HOST}")
        return ["--tls-cert", f"{name}.pem", "--tls-key", f"{name}.key", "--tls-ca", "ca.pem"]

    def inet_tls_flags(self) -> list[str]:
        self.issue("otp", "ca")
        files = '{certfile, "otp.pem"}, {keyfile, "otp.key"}, {cacertfile, "ca.pem"}, {verify, verify_peer}'
        self.write("tls.conf", f"[{{server, [{files}, {{fail_if_no_peer_cert, true}}]}}, {{client, [{files}]}}].\n")
        return ["-proto_dist", "inet_tls", "-ssl_dist_optfile", str(self.folder / "tls.conf")]

    def test_otps_own_tls_carrier_runs_on_purlin(self) -> None:
        self.node("a", *self.issue("a", "ca"))
        child = Child(self, [PURLIN, "erl", "-noshell", "-name", f"b@{HOST}", "-dist_listen", "false",
                             *self.inet_tls_flags(), "-eval", SERVE])
        self.assertEqual(child.eval(ECHO_TO_A), "true")

    def test_tls_connects_with_stock_in_both_directions(self) -> None:
        self.node("a", *self.issue("a", "ca"))
        stock = self.stock("stock", *self.inet_tls_flags())
        self.assertEqual(stock.eval(ECHO_TO_A), "true")
        shown = self.purlin("status", "--json", "--join", f"stock@{HOST}", *self.issue("b", "ca")).stdout
        self.assertEqual([row["vm"] for row in json.loads(shown)["nodes"]], ["purlin", "beam"])

    def test_tls_and_otps_crypto_load_in_either_order(self) -> None:
        seed = self.node("a", *self.issue("a", "ca"))
        self.issue("b", "ca")
        digest = ('binary:encode_hex(crypto:hash(md5, "abc"))', '<<"900150983CD24FB0D6963F7D28E17F72">>')
        for name, order in (("b", 1), ("c", -1)):
            join = (f"""purlin_cluster:start(#{{name => {atom(name)}, join => ["{seed.address}"],
                        tls => #{{cert => "b.pem", key => "b.key", ca => "ca.pem"}}}})""", "ok")
            child = Child(self, [PURLIN, "erl", "-noshell", "-eval", SERVE])
            for expression, value in [*[join, digest][::order], (ECHO_TO_A, "true")]:
                self.assertEqual(child.eval(expression), value, child.log())
            child.kill()

    def test_a_foreign_certificate_or_none_is_refused_with_the_reason(self) -> None:
        secured = self.node("a", *self.issue("a", "ca"))
        self.assertIn("TLS failed",
                      self.purlin("status", "--join", secured.address, *self.issue("b", "foreign"), status=1).stderr)
        self.logs(secured, "unable to get local issuer certificate")
        self.assertIn("TLS", self.purlin("status", "--join", secured.address, status=1).stderr)
        self.logs(secured, "this node uses TLS and it does not")
        plain = self.node("plain")
        self.assertIn("not use TLS",
                      self.purlin("status", "--join", plain.address, *self.issue("c", "ca"), status=1).stderr)
        self.logs(plain, "it uses TLS and this node does not")

    def test_an_intermediate_authority_is_trusted_without_its_root(self) -> None:
        outsider = self.issue("c", "root")
        self.execute("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                     "-subj", "/CN=ca", "-keyout", "ca.key", "-out", "ca.pem", "-CA", "root.pem", "-CAkey", "root.key",
                     "-addext", "basicConstraints=critical,CA:TRUE")
        secured = self.node("a", *self.issue("a", "ca"))
        self.assertIn(f"a@{HOST}", self.purlin("status", "--join", secured.address, *self.issue("b", "ca")).stdout)
        self.assertIn("TLS", self.purlin("status", "--join", secured.address, *outsider, status=1).stderr)

    def test_an_unusable_key_is_named(self) -> None:
        options = self.issue("a", "ca")
        self.write("a.key", "not a key")
        self.assertIn("cannot use the TLS key a.key", self.purlin("node", *options, status=1).stderr)


class Status(ClusterTest):
    def test_status_shows_nodes_channels_jobs_busy_processes_and_failures(self) -> None:
        first = self.member("a")
        self.node("b", "--join", first.address, port=free_port())
        doomed = self.node("doomed", "--join", first.address, port=free_port())
        doomed.kill()
        self.sees(first, "b")
        prepared = first.eval("""ok = purlin_channel:open(<<"ne\\"ws">>, #{}),
            ok = purlin_channel:subscribe(<<"ne\\"ws">>),
            {ok, _} = purlin_job:start(#{command => ["sleep", "600"], ranks => 2, sink => self()}),
            register(spinner, spawn(fun Spin() -> Spin() end))""")
        self.assertEqual(prepared, "true")

        status = json.loads(self.purlin("status", "--join", first.address, "--json").stdout)
        self.assertEqual([(row["node"], row["state"]) for row in status["nodes"]],
                         [(f"a@{HOST}", "up"), (f"b@{HOST}", "up")])
        self.assertIn("compiled", status["nodes"][0]["jit"])
        self.assertIn(('ne"ws', 1), [(row["name"], row["subscribers"]) for row in status["channels"]])
        self.assertEqual([(row["name"], row["ranks"]) for row in status["jobs"]], [("sleep", 2)])
        self.assertEqual(status["processes"][0]["name"], "spinner")
        self.assertIn(f"/endpoint/doomed@{HOST}", [row["path"] for row in status["failures"]])
        table = self.purlin("status", "--join", first.address).stdout
        for words in ("RUN QUEUE", 'ne"ws', "sleep", "spinner", "connection_closed"):
            self.assertIn(words, table)

    def test_watching_shows_a_node_that_joins_later(self) -> None:
        first = self.node("a")
        watcher = Child(self, [PURLIN, "status", "--join", first.address, "--json", "--watch"])
        self.assertEqual(len(json.loads(watcher.line())["nodes"]), 1)
        self.node("b", "--join", first.address)
        self.eventually(lambda: len(json.loads(watcher.line())["nodes"]), 2)
