%% The names and groups of C++ actors, which are process groups of the cluster.
-module(purlin_host_directory).

-export([enter/2, look_up/1]).
-export_type([entry/0]).

-type entry() :: {name | group, binary()}.

-define(PATIENCE_MS, 1000).

-spec enter([entry()], pid()) -> ok.
enter(Entries, Pid) ->
    lists:foreach(fun(Entry) -> purlin_channel_sup:ensure_started(), purlin_groups:join({actor, Entry}, Pid) end, Entries).

%% This node's come first. A node that has only now begun to listen, or knows of none, asks the others.
-spec look_up(entry()) -> [purlin_guardian:actor()].
look_up(Entry) ->
    IsNew = whereis(purlin_groups) =:= undefined,
    purlin_channel_sup:ensure_started(),
    Known = purlin_groups:members({actor, Entry}),
    Asked = case IsNew orelse Known =:= [] of true -> ask_others(Entry); false -> [] end,
    {Here, Elsewhere} = lists:partition(fun(Pid) -> node(Pid) =:= node() end, lists:usort(Known ++ Asked)),
    [Actor || Pid <- Here, {ok, Actor} <- [purlin_actor:of_pid(Pid)]] ++ Elsewhere.

ask_others(Entry) ->
    Nodes = nodes(),
    Answers = erpc:multicall(Nodes, purlin_groups, members, [{actor, Entry}], ?PATIENCE_MS),
    [Pid || {Node, {ok, Pids}} <- lists:zip(Nodes, Answers), Pid <- Pids, node(Pid) =:= Node].
