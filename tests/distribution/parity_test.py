"""Corners of the protocol, in which a Purlin node must answer a stock peer as a stock node does."""
from cluster_support import SERVE, Child, ClusterTest, atom
from command import PURLIN

PRELUDE = """process_flag(trap_exit, true),
    Next = fun() -> receive Message -> Message after 30000 -> nothing end end,
    Idle = fun() -> spawn(Far, timer, sleep, [infinity]) end,
    Settle = fun() -> pong = net_adm:ping(Far), element(2, process_info(self(), messages)) end"""
CASES = {
    "node events take the form that was asked for": """
        Forms = [[], #{}, [nodedown_reason], #{node_type => all, nodedown_reason => true}, [{node_type, hidden}],
                 [{node_type, visible}, nodedown_reason]],
        [ok = net_kernel:monitor_nodes(true, Form) || Form <- Forms],
        true = net_kernel:connect_node(Far), erlang:disconnect_node(Far),
        Events = [Next() || _ <- lists:seq(1, 10)],
        [ok = net_kernel:monitor_nodes(false, Form) || Form <- Forms],
        lists:sort([erlang:delete_element(2, Event) || Event <- Events])""",
    "each monitor_node gives one message, less those taken back": """
        Gone = 'gone@127.0.0.1', monitor_node(Gone, true), First = Next(),
        pong = net_adm:ping(Far),
        [monitor_node(Far, On) || On <- [true, true, true, false]], erlang:disconnect_node(Far),
        {First, length(Settle())}""",
    "an abandoned spawn is not heard of again": """
        pong = net_adm:ping(Far),
        Request = spawn_request(Far, timer, sleep, [infinity], [link, monitor]),
        case spawn_request_abandon(Request) of
            true -> [] =:= Settle();
            false -> element(3, Next()) =:= ok
        end""",
    "spawn options reach the child": """
        {Pid, Ref} = spawn_opt(Far, timer, sleep, [infinity],
                               [{priority, high}, {monitor, [{tag, ended}, {alias, demonitor}]}]),
        erpc:call(Far, erlang, send, [Ref, by_alias]),
        Priority = erpc:call(Far, erlang, process_info, [Pid, priority]), exit(Pid, why),
        {Priority, Next(), Next() =:= {ended, Ref, process, Pid, why}}""",
    "a bad spawn option is refused as asked": """
        Quiet = spawn_request(Far, erlang, self, [], [{reply, success_only}, {priority, odd}]),
        Loud = spawn_request(Far, erlang, self, [], [{reply, error_only}, {monitor, [odd]}]),
        {Next() =:= {spawn_reply, Loud, error, badopt}, is_reference(Quiet), Settle()}""",
    "linking and unlinking in quick turns ends linked on both sides": """
        Pid = Idle(), [begin link(Pid), unlink(Pid) end || _ <- lists:seq(1, 1000)], link(Pid),
        Linked = erpc:call(Far, erlang, process_info, [Pid, links]) =:= {links, [self()]},
        erlang:disconnect_node(Far), {Linked, Next() =:= {'EXIT', Pid, noconnection}}""",
    "a large exit reason and a group leader cross": """
        Pid = Idle(), link(Pid), group_leader(self(), Pid),
        Led = erpc:call(Far, erlang, process_info, [Pid, group_leader]) =:= {group_leader, self()},
        Reason = lists:seq(1, 300000), exit(Pid, Reason), {Led, Next() =:= {'EXIT', Pid, Reason}}""",
    "a down by name follows the large message that its process sent first": """
        Self = self(), Run = fun() -> register(last, self()), Self ! ready, receive go -> Self ! <<0:40000000>> end end,
        Pid = spawn(Far, Run), ready = Next(), monitor(process, {last, Far}), Pid ! go,
        {byte_size(Next()), element(5, Next())}""",
    "a trace token goes with messages, spawns and exits": """
        Self = self(), Token = fun() -> erlang:delete_element(4, seq_trace:get_token()) end,
        Pid = spawn_link(Far, fun() -> register(traced, self()), Self ! ready,
                                       [receive To -> To ! Token() end || _ <- [1, 2]],
                                       receive Why -> exit(Why) end end),
        ready = Next(), [] = erpc:call(Far, seq_trace, get_token, []), seq_trace:set_token(label, {job, 7}),
        Pid ! Self, ByPid = Next(), {traced, Far} ! alias(), ByName = Next(),
        Pid ! done, {'EXIT', Pid, done} = Next(), AfterExit = Token(),
        Spawned = erpc:call(Far, seq_trace, get_token, [label]), seq_trace:set_token([]),
        {ByPid, ByName, AfterExit, Spawned}""",
    "priority messages and exits to aliases cross, on a release that has them": """
        case erlang:function_exported(erlang, exit, 3) of
            false -> none;
            true ->
                Alias = alias([priority]), self() ! first,
                {_, Ref} = spawn_opt(Far, fun() -> Alias ! plain, erlang:send(Alias, urgent, [priority]),
                                                   exit(Alias, calm), exit(Alias, why, [priority]) end,
                                     [{link, [priority]}, monitor]),
                receive {'DOWN', Ref, _, _, _} -> ok end,
                [case Message of {'EXIT', _, Why} -> Why; _ -> Message end || Message <- Settle()]
        end""",
    "a native record crosses, on a release that has them": """
        case code:which(records) of
            non_existing -> none;
            _ -> Record = records:create(m, r, [{b, 1}, {a, [2]}], #{is_exported => true}),
                 erpc:call(Far, records, update, [Record, m, r, #{a => 3}])
        end""",
    "noconnect does not dial": """
        {erlang:send({name, 'gone@127.0.0.1'}, x, [noconnect]), lists:member('gone@127.0.0.1', nodes())}""",
}


class Parity(ClusterTest):
    def test_a_purlin_node_behaves_as_a_stock_one(self) -> None:
        ours = Child(self, [PURLIN, "erl", "-noshell", "-name", "ours@127.0.0.1", "-connect_all", "false",
                            "-eval", SERVE])
        ours.eval("ok")
        theirs, _ = (self.stock(name, "-connect_all", "false") for name in ("theirs", "far"))
        self.eventually(self.epmd_names, {"ours", "theirs", "far"})
        for name, steps in CASES.items():
            def run(child: Child, far: str, steps: str = steps) -> str:
                return child.eval(f"""element(5, (fun(Far) ->
                    erlang:disconnect_node(Far),
                    {{_, Done}} = spawn_monitor(fun() -> {PRELUDE}, exit({{done, begin {steps} end}}) end),
                    receive {{'DOWN', Done, _, _, _}} = Down -> Down end
                end)({atom(far)}))""")
            with self.subTest(name):
                wanted = run(theirs, "far")
                self.assertRegex(wanted, r"^\{done,")
                self.assertEqual([run(ours, "far"), run(theirs, "ours")], [wanted, wanted])
