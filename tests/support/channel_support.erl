%% What the tests of channels and jobs share: waiting, helper processes, and other nodes on loopback.
-module(channel_support).

-export([eventually/1, next/0, drain/0, kill/1, isolated/1, agent/1, ask/2, become_agent/0]).
-export([with_nodes/2, start_node/0, start_node/1, restart_node/1, stop_node/1, signal_node/2, cut/1, mend/1]).

-define(PATIENCE_MS, 30000).
-define(COOKIE, "channel-tests").

eventually(Holds) -> eventually(Holds, erlang:monotonic_time(millisecond) + ?PATIENCE_MS).

eventually(Holds, Deadline) ->
    case Holds() of
        true -> ok;
        Other ->
            erlang:monotonic_time(millisecond) < Deadline orelse error({never_held, Other}),
            timer:sleep(5),
            eventually(Holds, Deadline)
    end.

next() -> receive Message -> Message after ?PATIENCE_MS -> error(no_message) end.

drain() -> receive Message -> [Message | drain()] after 0 -> [] end.

kill(Pid) ->
    Monitor = monitor(process, Pid),
    exit(Pid, kill),
    receive {'DOWN', Monitor, _, _, _} -> ok end.

%% Runs a test with a mailbox of its own, and ends what it has linked to.
isolated(Test) ->
    {_, Monitor} = spawn_monitor(fun() -> Test(), exit({shutdown, passed}) end),
    receive {'DOWN', Monitor, _, _, Reason} -> Reason =:= {shutdown, passed} orelse error(Reason) end.

%% A process that runs what it is asked to, and otherwise lets its mailbox fill.
agent(Node) -> spawn(Node, ?MODULE, become_agent, []).

become_agent() ->
    receive {run, From, Tag, Function} -> From ! {Tag, Function()} end,
    become_agent().

ask(Agent, Function) ->
    Tag = monitor(process, Agent),
    Agent ! {run, self(), Tag, Function},
    receive
        {Tag, Result} -> demonitor(Tag, [flush]), Result;
        {'DOWN', Tag, _, _, Reason} -> error({agent_died, Reason})
    end.

with_nodes(Count, Test) ->
    Started = [start_node() || _ <- lists:seq(1, Count)],
    try isolated(fun() -> apply(Test, Started) end) after lists:foreach(fun stop_node/1, Started) end.

%% A `purlin node` that has the tests' modules.
start_node() -> start_node([]).

start_node(Arguments) ->
    is_alive() orelse (ok = purlin_cluster:start(#{name => unique_name(), cookie => ?COOKIE, port => free_port()})),
    start_node(unique_name(), Arguments).

%% Starts a node that has been stopped again, with its name and arguments.
restart_node(Node) ->
    {OsPid, Arguments} = persistent_term:get({?MODULE, Node}),
    eventually(fun() -> not (filelib:is_dir("/proc/" ++ integer_to_list(OsPid)) orelse lists:member(Node, nodes())) end),
    start_node(atom_to_list(Node), Arguments).

start_node(Name, Arguments) ->
    Port = free_port(),
    Program = open_port({spawn_executable, os:getenv("PURLIN")},
                        [{args, ["node", "--name", Name, "--port", integer_to_list(Port) | Arguments]},
                         {env, [{"PURLIN_COOKIE", ?COOKIE}, {"TMPDIR", filename:absname(".")}]}, {line, 1000}]),
    receive {Program, {data, {eol, "ready " ++ _}}} -> ok after ?PATIENCE_MS -> error(node_did_not_start) end,
    {ok, Node} = purlin_cluster:connect(Name ++ ":" ++ integer_to_list(Port)),
    ok = erpc:call(Node, logger, set_primary_config, [level, none]),
    true = erpc:call(Node, code, add_patha, [filename:absname(filename:dirname(code:which(?MODULE)))]),
    {os_pid, OsPid} = erlang:port_info(Program, os_pid),
    persistent_term:put({?MODULE, Node}, {OsPid, Arguments}),
    Node.

stop_node(Node) -> signal_node(Node, "KILL").

signal_node(Node, Signal) ->
    os:cmd("kill -" ++ Signal ++ " " ++ integer_to_list(element(1, persistent_term:get({?MODULE, Node})))),
    ok.

%% Drops the connection with whatever it holds, and fails every handshake until it is mended.
cut(Node) ->
    erlang:set_cookie(Node, wrong),
    erlang:disconnect_node(Node).

mend(Node) ->
    erlang:set_cookie(Node, list_to_atom(?COOKIE)),
    eventually(fun() -> net_kernel:connect_node(Node) end).

unique_name() -> "n" ++ os:getpid() ++ "x" ++ integer_to_list(erlang:unique_integer([positive])) ++ "@127.0.0.1".

free_port() ->
    {ok, Socket} = gen_tcp:listen(0, [{ip, loopback}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    Port.
