%% Questions to the other nodes' channel supervisors. Process groups are only eventually consistent, so open,
%% subscribe and close also ask the connected nodes directly and wait for their answers.
-module(purlin_channel_peers).

-export([find/1, discover/1, announce/2, close/1, tell/1, tell/2, ask/3]).

%% A node that takes longer catches up through the process group.
-define(PATIENCE_MS, 5000).

%% The options with which other nodes have the channel open, or any node has it stored.
-spec find(binary()) -> {ok, purlin_channel:options()} | error.
find(Key) ->
    {Answers, Silent} = ask(purlin_channel_sup, nodes(), {describe, Key}),
    %% Whoever remembers that nobody has it must ask again once those wake.
    _ = [erpc:cast(Node, ?MODULE, tell, [[node()], opened]) || Node <- Silent, lists:member(Node, nodes())],
    case [Options || {Options, _Inlet} <- Answers] ++ purlin_channel_homes:options(Key) of
        [] -> error;
        Found -> {ok, lists:foldl(fun maps:merge/2, #{}, Found)}
    end.

%% Tells this node's supervisor of the other nodes that have subscribers.
-spec discover(binary()) -> ok.
discover(Key) ->
    _ = [purlin_channel_sup:add_peer(Key, Inlet) || {_, Inlet} <- ask({describe, Key}), is_pid(Inlet)],
    ok.

%% Tells the other nodes that this one has subscribers.
-spec announce(binary(), Inlet :: pid()) -> Silent :: [node()].
announce(Key, Inlet) -> element(2, ask(purlin_channel_sup, nodes(), {add_peer, Key, Inlet})).

-spec close(binary()) -> ok.
close(Key) ->
    _ = ask(purlin_channel_sup, [node() | nodes()], {close_soon, Key}),
    ok.

%% Waits for no answer. A supervisor that does not know the message ignores it.
-spec tell(term()) -> ok.
tell(Message) -> tell(nodes(), Message).

-spec tell([node()], term()) -> ok.
tell(Nodes, Message) -> lists:foreach(fun(Node) -> erlang:send({purlin_channel_sup, Node}, Message, [noconnect]) end, Nodes).

%% A node that has no such server is neither among the answers nor silent.
-spec ask(Server :: atom(), [node()], term()) -> {Answers :: [term()], Silent :: [node()]}.
ask(Server, Nodes, Request) ->
    Deadline = {abs, erlang:monotonic_time(millisecond) + ?PATIENCE_MS},
    Pending = [{Node, gen_server:send_request({Server, Node}, Request)} || Node <- Nodes],
    Responses = [{Node, gen_server:receive_response(Id, Deadline)} || {Node, Id} <- Pending],
    {[Answer || {_, {reply, Answer}} <- Responses], [Node || {Node, timeout} <- Responses]}.

ask(Request) -> element(1, ask(purlin_channel_sup, nodes(), Request)).
