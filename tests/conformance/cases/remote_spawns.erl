%% Spawning on another node. The module also stands in for epmd, and the hosts are named only in an inetrc.
-module(remote_spawns).
-export([main/0, checks/1]).
-export([start_link/0, listen_port_please/2, register_node/3, port_please/2]).

-import(check, [next/0, attempt/1]).

main() ->
    ok = file:write_file("inetrc", "{lookup, [file]}.\n{host, {127,0,0,1}, [\"cluster.test\"]}.\n"),
    [{Near, _}, {Far, Node}] = [start(Name) || Name <- [near, far]],
    [file] = peer:call(Near, inet_db, res_option, [lookup]),
    [Chosen, Port] = [peer:call(Far, persistent_term, get, [Key]) || Key <- [chosen, registered]],
    peer:call(Near, persistent_term, put, [peer, Port]),
    Results = [{listens_where_told, Chosen =:= Port} | peer:call(Near, ?MODULE, checks, [Node], 60000)],
    [peer:stop(Peer) || Peer <- [Near, Far]],
    check:run([{Label, fun() -> Result end} || {Label, Result} <- Results]).

start(Name) ->
    Flags = ["+S", "2", "-start_epmd", "false", "-epmd_module", ?MODULE_STRING, "-kernel", "inetrc", "\"./inetrc\"",
             "-kernel", "inet_dist_use_interface", "{127,0,0,1}", "-kernel", "logger_level", "none",
             "-setcookie", "spawns", "-pa", filename:dirname(code:which(?MODULE))],
    {ok, Peer, Node} = peer:start_link(#{name => Name, host => "cluster.test", longnames => true, args => Flags,
                                         connection => standard_io, wait_boot => 60000}),
    {Peer, Node}.

start_link() -> ignore.

listen_port_please(_Name, _Host) ->
    {ok, Socket} = gen_tcp:listen(0, [{ip, loopback}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    until_free(Port),
    persistent_term:put(chosen, Port),
    {ok, Port}.

%% The descriptor of a closed port may outlive it for a moment.
until_free(Port) ->
    {ok, Socket} = socket:open(inet, stream),
    Bound = socket:bind(Socket, #{family => inet, addr => loopback, port => Port}),
    socket:close(Socket),
    Bound =:= ok orelse until_free(Port).

register_node(_Name, Port, _Driver) -> persistent_term:put(registered, Port), {ok, 1}.

port_please(Name, _IP) when Name =:= "far"; Name =:= far -> {port, persistent_term:get(peer), 6};
port_please(_Name, _IP) -> noport.

checks(Node) ->
    pong = net_adm:ping(Node),
    Absent = 'absent@cluster.test',
    Options = [[nonsense], [{priority, none}], [link, nonsense], [{reply, sometimes}], [{monitor, [nonsense]}],
               [{reply_tag, tag}, nonsense], [nonsense, {reply_tag, tag}], [{reply, sometimes}, {reply_tag, tag}],
               [{reply_tag, tag}], [{monitor, [{tag, gone}]}, {reply, error_only}], [{link, nonsense}]],
    Checks = [{reply, fun() -> spawn_request(On, erlang, self, [], Given), next() end}
              || On <- [Node, Absent], Given <- Options]
        ++ [{spawn_opt, fun() -> spawn_opt(On, erlang, self, [], Given) end}
            || On <- [Node, Absent], Given <- [[nonsense], [{reply, no}], [{reply_tag, tag}], [link | monitor]]]
        ++ [{Label, fun() -> process_flag(trap_exit, true), erlang:Label(On, erlang, exit, [why]), next() end}
            || On <- [Node, Absent], Label <- [spawn_link, spawn_monitor]]
        ++ [{parent_exits, fun() -> orphan(Node, fun(_) -> exit(Why) end) end} || Why <- [why, kill]]
        ++ [{parent_abandons, fun() -> orphan(Node, fun abandon/1) end},
            {undefined, fun() -> spawn_monitor(Node, absent, f, []), next() end},
            {child, fun() -> Child = spawn(Node, check, next, []),
                             erpc:call(Node, erlang, process_info, [Child, [initial_call, parent]]) end},
            {traced, fun() -> traced(Node) end}],
    [{Label, check:await(spawn_monitor(fun() -> exit(attempt(Check)) end))} || {Label, Check} <- Checks].

%% The parent nearly always ends before the reply comes, and the child's events are the same if it does not.
orphan(Node, End) ->
    Self = self(),
    Tracer = spawn_link(Node, fun() -> erlang:trace(new_processes, true, [procs]), Self ! tracing, follow(Self) end),
    tracing = next(),
    spawn(fun() -> End(spawn_request(Node, timer, sleep, [infinity], [link])) end),
    Events = next(),
    unlink(Tracer),
    Events.

follow(Asker) ->
    Events = receive {trace, Child, spawned, _, _} -> until_exit(Child) after 20000 -> none end,
    erlang:trace(new_processes, false, [all]),
    Asker ! Events.

until_exit(Child) ->
    receive
        {trace, Child, exit, Why} -> [{exit, Why}];
        {trace, Child, What, _} -> [What | until_exit(Child)]
    end.

abandon(Request) -> exit(case spawn_request_abandon(Request) of true -> why; false -> abandoned end).

traced(Node) ->
    {Pid, _} = Parent = spawn_monitor(fun() -> next(), spawn_link(Node, check, next, []) end),
    erlang:trace(Pid, true, [procs]),
    Pid ! go,
    check:await(Parent),
    Delivered = erlang:trace_delivered(Pid),
    receive {trace_delivered, _, Delivered} -> check:drain() end.
