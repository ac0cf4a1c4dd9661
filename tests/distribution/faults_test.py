"""A cluster under partitions, kills, paused peers and bad bytes."""
import signal
import socket
import struct

from cluster_support import HOST, Child, ClusterTest, Peer, Relay, atom

SHORT_TICKS = "-kernel net_ticktime 4"
FLOOD = f"spawn(fun() -> [{{nobody, {atom('paused')}}} ! <<N:80000>> || N <- lists:seq(1, 10000)] end)"


def queued(child: Child, peer: str) -> int:
    return int(child.eval(f"maps:get(queued_bytes, purlin_endpoint:traffic({atom(peer)}))"))


def frame(body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + body


def fragment(kind: bytes, sequence: int, left: int, body: bytes) -> bytes:
    return frame(b"\x83" + kind + struct.pack(">QQ", sequence, left) + body)


class BadBytes(ClusterTest):
    def test_a_bad_handshake_is_hung_up_on_and_creates_no_atom(self) -> None:
        child = self.member("a")
        for sent in (b"\xff\xff", b"\0\0", b"\0\3N\0\0", b"GET / HTTP/1.0\r\n\r\n",
                     b"\0\x0fN" + bytes(12) + b"\xff\xff"):
            peer = Peer(self, child.port)
            peer.link.sendall(sent)
            peer.await_hang_up()
        peer = Peer(self, child.port)
        peer.prove(peer.introduce("never_seen@somewhere"), cookie="a guess")
        peer.await_hang_up()
        self.assertEqual(child.eval('binary_to_existing_atom(<<"never_seen@somewhere">>)'), "{error,badarg}")
        self.sees(self.member("b", child.address), "a")

    def test_a_caller_that_stalls_in_the_handshake_is_cut_off(self) -> None:
        child = self.member("a", flags="-kernel net_setuptime 1")
        silent, halfway = Peer(self, child.port), Peer(self, child.port)
        halfway.link.sendall(b"\0\x40N")
        silent.await_hang_up()
        halfway.await_hang_up()
        self.assertEqual(child.eval("nodes(known)"), f"[{atom('a')}]")

    def test_a_bad_frame_ends_only_its_own_connection_and_is_reported_with_the_cause(self) -> None:
        child = self.member("a")
        self.member("healthy", child.address)
        child.eval("""purlin_failure_hub:subscribe(), Next = fun() ->
            receive {purlin_failure, #{reason := R, endpoint := #{address := A, transport := T}}} ->
                {R, A, T} end end""")
        cases = {"oversized_frame": b"\xff\xff\xff\xff",
                 "unknown_frame": frame(b"what"),
                 "truncated_packet": frame(b"\x83D\5"),
                 "bad_atom_cache": frame(b"\x83D\1\0\0"),
                 "bad_term": frame(b"\x83D\0h\3a\2"),
                 "bad_control_message": frame(b"p\x83h\3a\1a\1a\1"),
                 "fragment_out_of_order": fragment(b"E", 1, 3, b"\0h") + fragment(b"F", 1, 1, b"\0")}
        for cause, sent in cases.items():
            peer = Peer(self, child.port).shake_hands(f"{cause}@{HOST}")
            peer.link.sendall(sent)
            peer.await_hang_up()
            self.assertEqual(child.eval("Next()"),
                             f'{{{{protocol_error,{cause}}},<<"{HOST}:{peer.link.getsockname()[1]}">>,tcp}}')
        self.sees(child, "healthy")

    def test_a_frame_that_is_cut_short_is_never_delivered(self) -> None:
        child = self.member("a")
        child.eval("register(sink, self())")
        sender = b"Xw\x04p@hh" + struct.pack(">III", 1, 0, 7)
        whole, cut = (frame(b"\x83D\0h\4a\6" + sender + b"w\0w\4sinkm" + struct.pack(">I", size) + bytes(size))
                      for size in (3, 100_000))
        peer = Peer(self, child.port).shake_hands("p@hh")
        peer.link.sendall(whole + cut[:-1])
        peer.link.shutdown(socket.SHUT_WR)
        peer.await_hang_up()
        self.assertEqual(child.eval("process_info(self(), messages)"), "{messages,[<<0,0,0>>]}")


class Faults(ClusterTest):
    def test_a_partition_is_noticed_on_both_sides_and_heals_by_itself(self) -> None:
        left, right = (self.member(name, flags=SHORT_TICKS + " net_setuptime 2") for name in "lr")
        relays = [Relay(self, child.port) for child in (left, right)]
        for child, other, relay in ((left, "r", relays[1]), (right, "l", relays[0])):
            self.assertEqual(child.eval(f'purlin_cluster:connect("{other}@{HOST}:{relay.port}")'),
                             f"{{ok,{atom(other)}}}")
            child.eval("pg:start(pg), pg:join(group, self()), net_kernel:monitor_nodes(true, [nodedown_reason])")
        count = "length(pg:get_members(group))"
        self.eventually(lambda: (left.eval(count), right.eval(count)), ("2", "2"))

        for relay in relays:
            relay.is_cut = True
        reasons = [child.eval("receive {nodedown, _, [{_, Why}]} -> Why end") for child in (left, right)]
        self.assertIn("net_tick_timeout", reasons)
        self.eventually(lambda: (left.eval(count), right.eval(count)), ("1", "1"))
        for relay in relays:
            relay.is_cut = False
        self.eventually(lambda: (left.eval(count), right.eval(count)), ("2", "2"))

    def test_a_paused_peer_holds_up_only_those_who_send_to_it(self) -> None:
        hub = self.member("hub", flags="-kernel net_ticktime 600")
        paused = self.member("paused", hub.address, flags="-kernel net_ticktime 600")
        self.member("healthy", hub.address, flags="-kernel net_ticktime 600")
        paused.process.send_signal(signal.SIGSTOP)
        hub.eval(f"Flood = {FLOOD}")
        self.eventually(lambda: hub.eval(f"erlang:send({{nobody, {atom('paused')}}}, probe, [nosuspend])"), "nosuspend")
        self.assertEqual(hub.eval(f"lists:usort([net_adm:ping({atom('healthy')}) || _ <- lists:seq(1, 500)])"),
                         "[pong]")
        self.assertLess(queued(hub, "paused"), 3 << 20)
        self.assertEqual(hub.eval("is_process_alive(Flood)"), "true")
        paused.process.send_signal(signal.SIGCONT)
        self.eventually(lambda: hub.eval("is_process_alive(Flood)"), "false")

    def test_zdbbl_sets_how_much_is_queued_before_a_sender_waits(self) -> None:
        hub = self.member("hub", flags="-kernel net_ticktime 600 +zdbbl 8192")
        paused = self.member("paused", hub.address, flags="-kernel net_ticktime 600")
        self.eventually(lambda: hub.eval("[{N, is_process_alive(P)} || {N, P} <- erlang:system_info(dist_ctrl)] "
                                         f"=:= [{{{atom('paused')}, true}}]"), "true")
        paused.process.send_signal(signal.SIGSTOP)
        hub.eval(FLOOD)
        self.eventually(lambda: queued(hub, "paused") > 4 << 20)
        self.assertLess(queued(hub, "paused"), 9 << 20)

    def test_a_sender_with_async_dist_is_not_held_up_by_a_paused_peer(self) -> None:
        hub = self.member("hub", flags="-kernel net_ticktime 600 +pad true")
        if hub.eval("is_boolean(catch erlang:system_info(async_dist))") != "true":
            self.skipTest("this OTP has no async_dist")
        paused = self.member("paused", hub.address, flags="-kernel net_ticktime 600")
        paused.process.send_signal(signal.SIGSTOP)
        hub.eval(f"Flood = {FLOOD}")
        self.eventually(lambda: hub.eval("is_process_alive(Flood)"), "false")
        self.assertGreater(queued(hub, "paused"), 3 << 20)
        probe = f"erlang:send({{nobody, {atom('paused')}}}, probe, [nosuspend])"
        self.assertEqual(hub.eval(probe), "ok")
        self.assertEqual(hub.eval(f"process_flag(async_dist, false), {probe}"), "nosuspend")

    def test_ticks_to_a_healthy_peer_go_on_while_a_flooded_one_times_out(self) -> None:
        hub = self.member("hub", flags=SHORT_TICKS)
        paused = self.member("paused", hub.address, flags=SHORT_TICKS)
        healthy = self.member("healthy", hub.address, flags=SHORT_TICKS)
        healthy.eval(f"monitor_node({atom('hub')}, true)")
        paused.process.send_signal(signal.SIGSTOP)
        hub.eval(FLOOD)
        self.sees(hub, "healthy")
        self.assertEqual(healthy.eval("process_info(self(), messages)"), "{messages,[]}")

    def test_small_messages_pass_one_of_200_megabytes(self) -> None:
        near = self.member("near")
        far = self.member("far", near.address)
        far.eval("register(sink, self())")
        far.process.send_signal(signal.SIGSTOP)
        near.eval(f"spawn(fun() -> {{sink, {atom('far')}}} ! <<0:200000000/unit:8>> end)")
        self.eventually(lambda: queued(near, "far") > 10**8)
        self.assertEqual(near.eval(f"{{sink, {atom('far')}}} ! <<1>>"), "<<1>>")
        far.process.send_signal(signal.SIGCONT)
        self.assertEqual(far.eval("[receive Bytes -> byte_size(Bytes) end || _ <- [1, 2]]"), "[1,200000000]")

    def test_a_term_that_is_decoded_on_another_thread_keeps_its_place_among_its_senders_signals(self) -> None:
        near = self.member("near")
        far = self.member("far", near.address)
        near.eval("""register(source, spawn(fun() ->
            receive Sink -> [Sink ! lists:seq(1, Count) || Count <- [2000000, 1, 1000000, 2]] end end))""")
        arrived = far.eval(f"""Source = {{source, {atom('near')}}}, monitor(process, Source), Source ! self(),
            [receive {{'DOWN', _, _, _, Why}} -> Why; List -> length(List) end || _ <- lists:seq(1, 5)]""")
        self.assertEqual(arrived, "[2000000,1,1000000,2,normal]")

    def test_sixteen_nodes_agree_on_a_process_group_after_kills_and_restarts(self) -> None:
        children: dict[str, Child] = {}

        def start(name: str) -> None:
            children[name] = self.member(name, *[child.address for child in children.values()][-1:])
            self.assertEqual(children[name].eval("pg:start(pg), pg:join(group, self())"), "ok")

        def agree() -> None:
            wanted = f"[{','.join(sorted(map(atom, children)))}]"
            members = "lists:sort([node(Pid) || Pid <- pg:get_members(group)])"
            self.eventually(lambda: {child.eval(members) for child in children.values()}, {wanted})

        names = [f"n{number:02}" for number in range(16)]
        for name in names:
            start(name)
        agree()
        for victims in (names[::4], names[1:4]):
            for name in victims:
                children.pop(name).kill()
            agree()
            for name in victims:
                start(name)
            agree()
