%% The cluster-wide process groups of channels and jobs: eventually consistent, and left by whoever exits.
%%
%% OTP's pg will not do, as that of OTP 25 crashes on the greeting of OTP 29's. This server speaks the older protocol
%% on every release, so it also gets on with a node whose server of this name is a pg scope. Its table has a scope's
%% layout too, so pg's functions can read it.
-module(purlin_groups).
-behaviour(gen_server).

-export([start_link/0, join/2, leave/2, members/1, watch/1, unwatch/2]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-type group() :: term().
-type members() :: #{group() => [pid(), ...]}.

-record(state, {
    local = #{} :: #{{group(), pid()} => Monitor :: reference()},
    %% The other nodes' servers, each with its node's members.
    peers = #{} :: #{pid() => members()},
    watchers = #{} :: #{group() => #{reference() => pid()}}
}).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

%% Makes a process of this node a member. Joining twice is as joining once.
-spec join(group(), pid()) -> ok.
join(Group, Pid) -> gen_server:call(?MODULE, {join, {Group, Pid}}, infinity).

-spec leave(group(), pid()) -> ok.
leave(Group, Pid) -> gen_server:call(?MODULE, {leave, {Group, Pid}}, infinity).

-spec members(group()) -> [pid()].
members(Group) ->
    try ets:lookup_element(?MODULE, Group, 2) catch error:badarg -> [] end.

%% Gives the members. From then on the caller gets `{Watch, join, Group, Pids}` for those that join.
-spec watch(group()) -> {Watch :: reference(), [pid()]}.
watch(Group) -> gen_server:call(?MODULE, {watch, Group}, infinity).

-spec unwatch(group(), reference()) -> ok.
unwatch(Group, Watch) ->
    ok = gen_server:call(?MODULE, {unwatch, Group, Watch}, infinity),
    flush(Watch).

flush(Watch) -> receive {Watch, join, _, _} -> flush(Watch) after 0 -> ok end.

-spec init([]) -> {ok, #state{}}.
init([]) ->
    ?MODULE = ets:new(?MODULE, [named_table, {read_concurrency, true}]),
    ok = net_kernel:monitor_nodes(true),
    _ = [greet({?MODULE, Node}) || Node <- nodes()],
    {ok, #state{}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call({join, Membership}, _, #state{local = Local} = State) when is_map_key(Membership, Local) ->
    {reply, ok, State};
handle_call({join, {Group, Pid} = Membership}, _, #state{local = Local} = State) ->
    change(Group, [Pid], [], State),
    broadcast({join, self(), Group, Pid}, State),
    {reply, ok, State#state{local = Local#{Membership => monitor(process, Pid, [{tag, {member, Group}}])}}};
handle_call({leave, Membership}, _, State) ->
    {reply, ok, remove_member(Membership, State)};
handle_call({watch, Group}, {Pid, _}, #state{watchers = Watchers} = State) ->
    Watch = monitor(process, Pid, [{tag, {watcher, Group}}]),
    OfGroup = maps:get(Group, Watchers, #{}),
    {reply, {Watch, members(Group)}, State#state{watchers = Watchers#{Group => OfGroup#{Watch => Pid}}}};
handle_call({unwatch, Group, Watch}, _, State) ->
    {reply, ok, remove_watcher(Group, Watch, State)}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast({sync, Peer, Groups}, State) ->
    {noreply, replace_members(Peer, maps:from_list(Groups), add_peer(Peer, State))};
handle_cast(_, State) ->
    {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({nodeup, Node}, State) when Node =/= node() ->
    greet({?MODULE, Node}),
    {noreply, State};
handle_info({discover, Peer, _Version}, State) ->
    handle_info({discover, Peer}, State);
handle_info({discover, Peer}, #state{local = Local, peers = Peers} = State) ->
    Groups = maps:groups_from_list(fun({Group, _}) -> Group end, fun({_, Pid}) -> Pid end, maps:keys(Local)),
    gen_server:cast(Peer, {sync, self(), maps:to_list(Groups)}),
    _ = is_map_key(Peer, Peers) orelse greet(Peer),
    {noreply, add_peer(Peer, State)};
handle_info({join, Peer, Group, Pids}, #state{peers = Peers} = State) when is_map_key(Peer, Peers) ->
    {noreply, change_peer(Peer, Group, lists:flatten([Pids]), [], State)};
handle_info({leave, Peer, Pids, Groups}, #state{peers = Peers} = State) when is_map_key(Peer, Peers) ->
    Leave = fun(Group, Next) -> change_peer(Peer, Group, [], lists:flatten([Pids]), Next) end,
    {noreply, lists:foldl(Leave, State, Groups)};
handle_info({{member, Group}, _, process, Pid, _}, State) ->
    {noreply, remove_member({Group, Pid}, State)};
handle_info({{watcher, Group}, Watch, process, _, _}, State) ->
    {noreply, remove_watcher(Group, Watch, State)};
handle_info({peer, _, process, Peer, _}, State) ->
    #state{peers = Peers} = Emptied = replace_members(Peer, #{}, State),
    {noreply, Emptied#state{peers = maps:remove(Peer, Peers)}};
handle_info(_, State) ->
    {noreply, State}.

greet(Server) -> send(Server, {discover, self()}).

broadcast(Message, #state{peers = Peers}) -> maps:foreach(fun(Peer, _) -> send(Peer, Message) end, Peers).

send(Server, Message) ->
    _ = erlang:send(Server, Message, [noconnect]),
    ok.

remove_member({Group, Pid} = Membership, #state{local = Local} = State) ->
    case maps:take(Membership, Local) of
        {Monitor, Rest} ->
            demonitor(Monitor, [flush]),
            change(Group, [], [Pid], State),
            broadcast({leave, self(), Pid, [Group]}, State),
            State#state{local = Rest};
        error ->
            State
    end.

remove_watcher(Group, Watch, #state{watchers = Watchers} = State) ->
    demonitor(Watch, [flush]),
    State#state{watchers = put_unless_empty(Group, maps:remove(Watch, maps:get(Group, Watchers, #{})), Watchers)}.

add_peer(Peer, #state{peers = Peers} = State) when is_map_key(Peer, Peers) ->
    State;
add_peer(Peer, #state{peers = Peers} = State) ->
    _ = monitor(process, Peer, [{tag, peer}]),
    State#state{peers = Peers#{Peer => #{}}}.

replace_members(Peer, New, #state{peers = Peers} = State) ->
    Old = maps:get(Peer, Peers),
    Replace = fun(Group, Next) ->
        {Before, After} = {maps:get(Group, Old, []), maps:get(Group, New, [])},
        change_peer(Peer, Group, After -- Before, Before -- After, Next)
    end,
    lists:foldl(Replace, State, maps:keys(maps:merge(Old, New))).

change_peer(Peer, Group, Joined, Left, #state{peers = Peers} = State) ->
    change(Group, Joined, Left, State),
    #{Peer := Members} = Peers,
    State#state{peers = Peers#{Peer := put_unless_empty(Group, Joined ++ (maps:get(Group, Members, []) -- Left), Members)}}.

change(Group, Joined, Left, #state{watchers = Watchers}) ->
    true = case Joined ++ (members(Group) -- Left) of
        [] -> ets:delete(?MODULE, Group);
        All -> ets:insert(?MODULE, {Group, All, [Pid || Pid <- All, node(Pid) =:= node()]})
    end,
    _ = [Pid ! {Watch, join, Group, Joined} || Joined =/= [], {Watch, Pid} <- maps:to_list(maps:get(Group, Watchers, #{}))],
    ok.

put_unless_empty(Key, Value, Map) when Value =:= []; Value =:= #{} -> maps:remove(Key, Map);
put_unless_empty(Key, Value, Map) -> Map#{Key => Value}.
