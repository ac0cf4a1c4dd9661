%% What this node knows of where durable channels live. Each home tells the other nodes its channels' names, so that
%% while it is away they are refused with its name, and not taken for new, plain ones.
-module(purlin_channel_homes).

-export([start/0, options/1, announce/1, note/2, replace/2, forget/1]).

%% For the supervisor, as are the functions that change the table.
-spec start() -> ok.
start() ->
    ?MODULE = ets:new(?MODULE, [named_table]),
    ok = net_kernel:monitor_nodes(true),
    _ = spawn(purlin_channel_peers, tell, [{nodeup, node()}]),
    ok.

%% Those of a channel that this node stores, or whose home cannot answer for itself.
-spec options(binary()) -> [purlin_channel:options()].
options(Key) ->
    case purlin_store:settings(Key) of
        {ok, Settings} -> [(maps:with([schema], Settings))#{durable => node()}];
        error -> [#{durable => Home} || {_, Home} <- lookup(Key), not lists:member(Home, [node() | nodes()])]
    end.

%% Sends these nodes' supervisors all the names in this node's store, if it has one.
-spec announce([node()]) -> ok.
announce(Nodes) ->
    _ = is_pid(whereis(purlin_store)) andalso purlin_channel_peers:tell(Nodes, {stored, purlin_store:names(), node()}),
    ok.

-spec note(binary(), node()) -> true.
note(Key, Home) -> ets:insert(?MODULE, {Key, Home}).

-spec replace([binary()], node()) -> true.
replace(Keys, Home) ->
    ets:match_delete(?MODULE, {'_', Home}),
    ets:insert(?MODULE, [{Key, Home} || Key <- Keys]).

-spec forget(binary()) -> true.
forget(Key) -> ets:delete(?MODULE, Key).

lookup(Key) -> try ets:lookup(?MODULE, Key) catch error:badarg -> [] end.
