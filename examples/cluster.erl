%% A tour of Purlin on one machine: purlin run examples/cluster.erl
%%
%% Two more nodes start on loopback. A job runs OS processes on both, and their output arrives here merged.
%% Then a channel's actor is killed, and its subscriber on another node goes on receiving.
-module(cluster).

-export([main/1]).

-spec main([string()]) -> ok.
main(_Arguments) ->
    Cookie = binary_to_list(binary:encode_hex(random_bytes(16))),
    ok = purlin_cluster:start(#{name => "tour" ++ os:getpid() ++ "@127.0.0.1", port => free_port(), cookie => Cookie}),
    Started = [start_node(Name, Cookie) || Name <- ["left", "right"]],
    [_Left, Right] = Nodes = [await_node(Node) || Node <- Started],
    run_job(Nodes),
    survive_a_crash(Right),
    lists:foreach(fun stop_node/1, lists:zip(Nodes, Started)),
    io:format("Both nodes have shut down.~n").

start_node(Name, Cookie) ->
    Node = Name ++ "@127.0.0.1",
    Port = integer_to_list(free_port()),
    {ok, Purlin} = file:read_link("/proc/self/exe"),
    Program = open_port({spawn_executable, Purlin}, [{args, ["node", "--name", Node, "--port", Port]},
                                                     {env, [{"PURLIN_COOKIE", Cookie}]}, {line, 200}, exit_status]),
    {Program, Node ++ ":" ++ Port}.

await_node({Program, Address}) ->
    receive
        {Program, {data, {eol, "ready " ++ _}}} -> ok;
        {Program, {exit_status, Status}} -> error({node_did_not_start, Address, Status})
    end,
    {ok, Node} = purlin_cluster:connect(Address),
    io:format("Node ~s is up.~n", [Node]),
    Node.

run_job(Nodes) ->
    io:format("Running four ranks on them:~n"),
    Script = "echo rank $RANK of $WORLD_SIZE is process $$; sleep 0.2; echo rank $RANK is done",
    {ok, Job} = purlin_job:start(#{command => ["sh", "-c", Script], ranks => 4, nodes => Nodes, sink => self()}),
    [{0, 0}, {1, 0}, {2, 0}, {3, 0}] = purlin_job:wait(Job),
    print_output(Job).

print_output(Job) ->
    receive
        {purlin_log, Job, #{rank := Rank}, Lines} ->
            _ = [io:format("[~b] ~s~n", [Rank, Line]) || Line <- Lines],
            print_output(Job)
    after 0 ->
        ok
    end.

survive_a_crash(Node) ->
    ok = purlin_channel:open(news),
    Subscriber = start_subscriber(Node),
    publish("before the crash", Subscriber),
    exit(purlin_channel:whereis(news), kill),
    io:format("Killed the channel's actor.~n"),
    publish("after the crash", Subscriber),
    #{restarts := 1} = purlin_channel:info(news),
    io:format("Its supervisor restarted it, and nothing was lost.~n"),
    purlin_channel:close(news).

%% The other node does not have this module, so it is given the subscriber's code to evaluate.
start_subscriber(Node) ->
    Source = "ok = purlin_channel:subscribe(news), Tour ! {self(), subscribed},"
             "[receive Message -> Tour ! {self(), Message} end || _ <- [1, 2]].",
    {ok, Tokens, _} = erl_scan:string(Source),
    {ok, Expressions} = erl_parse:parse_exprs(Tokens),
    Subscriber = spawn_link(Node, erl_eval, exprs, [Expressions, #{'Tour' => self()}]),
    receive {Subscriber, subscribed} -> Subscriber end.

publish(Text, Subscriber) ->
    ok = purlin_channel:publish(news, Text),
    receive
        {Subscriber, {purlin_channel, news, Heard}} ->
            io:format("A subscriber on ~s got: ~s~n", [node(Subscriber), Heard])
    end.

stop_node({Node, {Program, _Address}}) ->
    erpc:cast(Node, init, stop, []),
    receive {Program, {exit_status, Status}} -> 0 = Status end.

free_port() ->
    {ok, Socket} = gen_tcp:listen(0, [{ip, loopback}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    Port.

random_bytes(Count) ->
    {ok, Source} = file:open("/dev/urandom", [read, raw, binary]),
    {ok, Bytes} = file:read(Source, Count),
    ok = file:close(Source),
    Bytes.
