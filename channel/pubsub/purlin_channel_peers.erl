%% Questions to the other nodes' channel supervisors. Process groups are only eventually consistent, so open,
%% subscribe and close also ask the connected nodes directly and wait for their answers.
-module(purlin_channel_peers).

-export([find/1, discover/1, announce/2, close/1]).

%% A node that takes longer catches up through the process group.
-define(PATIENCE_MS, 5000).

%% The options with which other nodes have the channel open.
-spec find(binary()) -> {ok, purlin_channel:options()} | error.
find(Key) ->
    case [Options || {Options, _Inlet} <- ask({describe, Key})] of
        [] -> error;
        Found -> {ok, lists:foldl(fun maps:merge/2, #{}, Found)}
    end.

%% Tells this node's supervisor of the other nodes that have subscribers.
-spec discover(binary()) -> ok.
discover(Key) ->
    _ = [purlin_channel_sup:add_peer(Key, Inlet) || {_, Inlet} <- ask({describe, Key}), is_pid(Inlet)],
    ok.

%% Tells the other nodes that this one has subscribers.
-spec announce(binary(), Inlet :: pid()) -> ok.
announce(Key, Inlet) ->
    _ = ask({add_peer, Key, Inlet}),
    ok.

-spec close(binary()) -> ok.
close(Key) ->
    _ = ask({close_soon, Key}),
    ok.

ask(Request) ->
    Deadline = {abs, erlang:monotonic_time(millisecond) + ?PATIENCE_MS},
    Pending = [gen_server:send_request({purlin_channel_sup, Node}, Request) || Node <- nodes()],
    [Answer || Id <- Pending, {reply, Answer} <- [gen_server:receive_response(Id, Deadline)]].
