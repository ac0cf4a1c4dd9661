%% The cluster's taps. A tap is a subscription by pattern, or a member of a group of a plain channel. It has a
%% hidden channel of its own, which is open on every node, and into which publishers put what it is to get; so
%% order, limits and reports of loss are those of any channel. This server tells the other nodes' of its own taps.
-module(purlin_channel_taps).
-behaviour(gen_server).

-export([add/4, remove/1, remove_all/0, close/2, members/1, catch_up/0, matching/1, count/0, is_tap/1, covers/2]).
-export([start_link/0, init/1, handle_call/3, handle_cast/2, handle_info/2]).
-export_type([filter/0, tap/0]).

-include("purlin_channel.hrl").

-define(PREFIX, "$tap ").
%% For so long after its node is lost, what a pattern's subscriber misses is counted in case it returns.
-define(LINGER_MS, 60000).

%% A process may have many taps that differ only in a tag. Their messages name the channel as {Tag, Key}, and they
%% stay when it is closed.
-type filter() :: {name | pattern, binary()} | {tagged, Tag :: term(), {name | pattern, binary()}}.
-type tap() :: #tap{}.

-record(state, {
    own = #{} :: #{{Subscriber :: pid(), filter()} => {tap(), Monitor :: reference()}},
    %% By the server that has them.
    others = #{} :: #{pid() => #{binary() => tap()}},
    %% The servers that are connected, and whether each has sent all of its taps.
    peers = #{} :: #{pid() => {Monitor :: reference(), IsKnown :: boolean()}}
}).

%% Subscribes the caller, in place of any tap that it has with this filter. Gives the nodes that did not answer.
-spec add(filter(), purlin_channel:name(), Group :: binary() | none, Options :: map()) -> Silent :: [node()].
add(Filter, Name, Group, Options) ->
    purlin_channel_sup:ensure_started(),
    ok = gen_server:call(?MODULE, {add, Filter, Name, Group, Options}, infinity),
    %% Each answers after it has heard from this node's server.
    element(2, purlin_channel_peers:ask(?MODULE, nodes(), settle)).

%% Whether the caller had such a tap.
-spec remove(filter()) -> boolean().
remove(Filter) -> whereis(?MODULE) =/= undefined andalso gen_server:call(?MODULE, {remove, Filter}, infinity).

-spec remove_all() -> ok.
remove_all() -> gen_server:cast(?MODULE, {remove_all, self()}).

%% Dismisses this node's members of a channel's groups.
-spec close(binary(), Why :: term()) -> ok.
close(Key, Why) -> gen_server:cast(?MODULE, {close, Key, Why}).

%% This node's members of a channel's groups.
-spec members(binary()) -> [pid()].
members(Key) -> [Pid || {_, #tap{subscriber = Pid}} <- rows({name, Key}), node(Pid) =:= node()].

%% Returns once the taps of every connected node that answers are known here.
-spec catch_up() -> ok.
catch_up() ->
    purlin_channel_sup:ensure_started(),
    case nodes() -- [Node || {_, Node} <- rows(known)] of
        [] ->
            ok;
        Unknown ->
            _ = purlin_channel_peers:ask(?MODULE, Unknown, {hello, whereis(?MODULE)}),
            gen_server:call(?MODULE, settle, infinity)
    end.

-spec matching(binary()) -> [tap()].
matching(Key) ->
    Rows = rows({name, Key}) ++ lists:flatmap(fun(Stem) -> rows({stem, Stem}) end, purlin_channel_pattern:stems(Key)),
    [Tap || {_, #tap{filter = Filter} = Tap} <- Rows, covers(Filter, Key)].

%% About how many the cluster has.
-spec count() -> non_neg_integer().
count() -> case ets:info(?MODULE, size) of undefined -> 0; Size -> Size end.

-spec is_tap(binary()) -> boolean().
is_tap(<<?PREFIX, _/binary>>) -> true;
is_tap(_Key) -> false.

-spec covers(filter(), binary()) -> boolean().
covers({tagged, _, Filter}, Key) -> covers(Filter, Key);
covers({name, Name}, Key) -> Name =:= Key;
covers({pattern, Pattern}, Key) -> not is_tap(Key) andalso purlin_channel_pattern:matches(Pattern, Key).

rows(Index) -> try ets:lookup(?MODULE, Index) catch error:badarg -> [] end.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-spec init([]) -> {ok, #state{}}.
init([]) ->
    ?MODULE = ets:new(?MODULE, [named_table, duplicate_bag, {read_concurrency, true}]),
    ok = net_kernel:monitor_nodes(true),
    _ = monitor(process, purlin_channel_sup, [{tag, supervisor}]),
    broadcast({hello, self()}),
    {ok, #state{}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call({add, Filter, Name, Group, #{overflow := Overflow} = Options}, {Pid, _}, #state{own = Own} = State) ->
    case Own of
        #{{Pid, Filter} := {#tap{key = Key, group = Group, overflow = Overflow}, _}} when Overflow =/= disconnect ->
            case purlin_channel_sup:subscribe(Key, Pid, Name, Options) of
                {ok, _Inlet} -> {reply, ok, State};
                {error, _} -> {reply, ok, add_own({Pid, Filter}, Name, Group, Options, State)}
            end;
        _ ->
            {reply, ok, add_own({Pid, Filter}, Name, Group, Options, State)}
    end;
handle_call({remove, Filter}, {Pid, _}, #state{own = Own} = State) ->
    {reply, is_map_key({Pid, Filter}, Own), remove_own({Pid, Filter}, unsubscribed, State)};
handle_call({hello, Peer}, _From, State) ->
    {reply, ok, introduce(Peer, State)};
handle_call(settle, _From, State) ->
    {reply, ok, State}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast({remove_all, Pid}, #state{own = Own} = State) ->
    Ids = [Id || {Subscriber, _} = Id <- maps:keys(Own), Subscriber =:= Pid],
    {noreply, lists:foldl(fun(Id, Left) -> remove_own(Id, unsubscribed, Left) end, State, Ids)};
handle_cast({close, Key, Why}, State) ->
    {noreply, lists:foldl(fun(Pid, Left) -> remove_own({Pid, {name, Key}}, Why, Left) end, State, members(Key))}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, shutdown, #state{}}.
handle_info({supervisor, _Monitor, process, _, _}, State) ->
    %% The taps' channels have gone with it. The next server learns of the other nodes' afresh.
    {stop, shutdown, State};
handle_info({nodeup, Node}, State) when Node =/= node() ->
    send({?MODULE, Node}, {hello, self()}),
    {noreply, State};
handle_info({hello, Peer}, State) ->
    {noreply, introduce(Peer, State)};
handle_info({taps, Peer, Taps}, Before) ->
    #state{peers = #{Peer := {Monitor, WasKnown}} = Peers} = State = meet(Peer, Before),
    Gone = maps:keys(maps:without([Key || #tap{key = Key} <- Taps], taps_of(Peer, State))),
    Replaced = lists:foldl(fun(Tap, Next) -> add_other(Peer, Tap, Next) end, remove_others(Peer, Gone, State), Taps),
    WasKnown orelse ets:insert(?MODULE, {known, node(Peer)}),
    {noreply, Replaced#state{peers = Peers#{Peer := {Monitor, true}}}};
handle_info({add, Peer, Tap}, State) ->
    {noreply, add_other(Peer, Tap, meet(Peer, State))};
handle_info({remove, Peer, Key}, State) ->
    {noreply, remove_others(Peer, [Key], State)};
handle_info({{subscriber, Filter}, _Monitor, process, Pid, _Reason}, State) ->
    {noreply, remove_own({Pid, Filter}, unsubscribed, State)};
handle_info({peer, _Monitor, process, Peer, Reason}, #state{peers = Peers} = State) ->
    ets:delete_object(?MODULE, {known, node(Peer)}),
    Gone = [Key || #tap{key = Key, group = Group} <- maps:values(taps_of(Peer, State)),
                   Group =/= none orelse Reason =/= noconnection],
    erlang:send_after(?LINGER_MS, self(), {give_up, Peer}),
    {noreply, remove_others(Peer, Gone, State#state{peers = maps:remove(Peer, Peers)})};
handle_info({give_up, Peer}, #state{peers = Peers} = State) when not is_map_key(Peer, Peers) ->
    {noreply, remove_others(Peer, maps:keys(taps_of(Peer, State)), State)};
handle_info(_Other, State) ->
    {noreply, State}.

add_own({Pid, Filter} = Id, Name, Group, #{overflow := Overflow} = Options, Before) ->
    #state{own = Own} = State = remove_own(Id, unsubscribed, Before),
    Key = iolist_to_binary([?PREFIX, atom_to_binary(node()), $\s, integer_to_list(erlang:system_info(creation)), $\s,
                            integer_to_list(erlang:unique_integer([positive]))]),
    open(Key, Overflow),
    {ok, Inlet} = purlin_channel_sup:subscribe(Key, Pid, Name, Options),
    Tap = #tap{key = Key, filter = Filter, group = Group, overflow = Overflow, subscriber = Pid, inlet = Inlet},
    broadcast({add, self(), Tap}),
    State#state{own = Own#{Id => {list(Tap), monitor(process, Pid, [{tag, {subscriber, Filter}}])}}}.

remove_own({Pid, _} = Id, Why, #state{own = Own} = State) ->
    case maps:take(Id, Own) of
        {{#tap{key = Key} = Tap, Monitor}, Rest} ->
            demonitor(Monitor, [flush]),
            %% From now on it refuses messages, so that a group's go to another member and not to nobody.
            _ = [purlin_channel_core:close(Core) || #channel{core = Core} <- [purlin_channel_sup:lookup(Key)]],
            _ = Why =:= unsubscribed andalso purlin_channel_sup:unsubscribe(Key, Pid, Why),
            unlist(Tap, Why),
            broadcast({remove, self(), Key}),
            State#state{own = Rest};
        error ->
            State
    end.

add_other(Peer, #tap{key = Key, overflow = Overflow, inlet = Inlet} = Tap, #state{others = Others} = State) ->
    open(Key, Overflow),
    purlin_channel_sup:add_peer(Key, Inlet),
    case taps_of(Peer, State) of
        #{Key := _} -> State;
        Taps -> State#state{others = Others#{Peer => Taps#{Key => list(Tap)}}}
    end.

remove_others(Peer, Keys, #state{others = Others} = State) ->
    Taps = taps_of(Peer, State),
    _ = [unlist(Tap, closed) || Tap <- maps:values(maps:with(Keys, Taps))],
    case maps:without(Keys, Taps) of
        Left when map_size(Left) =:= 0 -> State#state{others = maps:remove(Peer, Others)};
        Left -> State#state{others = Others#{Peer := Left}}
    end.

taps_of(Peer, #state{others = Others}) -> maps:get(Peer, Others, #{}).

%% Nobody can open it again, so its actor is always restarted.
open(Key, Overflow) ->
    SlowNode = case Overflow of block -> block; _ -> drop end,
    ok = purlin_channel_sup:open(Key, #{restart => {one_for_one, 1 bsl 58}, slow_node => SlowNode}, none).

list(#tap{filter = Filter} = Tap) ->
    Listed = Tap#tap{turn = atomics:new(1, [])},
    ets:insert(?MODULE, {index(Filter), Listed}),
    retap(Filter),
    Listed.

unlist(#tap{key = Key, filter = Filter} = Tap, Why) ->
    ets:delete_object(?MODULE, {index(Filter), Tap}),
    retap(Filter),
    purlin_channel_sup:close_soon(Key, Why).

retap({tagged, _, Filter}) -> retap(Filter);
retap(Filter) -> purlin_channel_epochs:advance(taps), purlin_channel_sup:retap(Filter).

index({tagged, _, Filter}) -> index(Filter);
index({name, Key}) -> {name, Key};
index({pattern, Pattern}) -> {stem, purlin_channel_pattern:stem(Pattern)}.

introduce(Peer, #state{own = Own} = State) ->
    send(Peer, {taps, self(), [Tap#tap{turn = undefined} || {Tap, _} <- maps:values(Own)]}),
    meet(Peer, State).

meet(Peer, #state{peers = Peers} = State) when is_map_key(Peer, Peers) ->
    State;
meet(Peer, #state{peers = Peers} = State) ->
    send(Peer, {hello, self()}),
    State#state{peers = Peers#{Peer => {monitor(process, Peer, [{tag, peer}]), false}}}.

broadcast(Message) -> lists:foreach(fun(Node) -> send({?MODULE, Node}, Message) end, nodes()).

send(Server, Message) ->
    _ = erlang:send(Server, Message, [noconnect]),
    ok.
