%% The ChannelSupervisor: one to a node, started on first use. It owns each channel's core, restarts channel
%% actors when they are next needed, and restarts log forwarders at once. It never waits for another node or
%% for a subscriber.
-module(purlin_channel_sup).
-behaviour(gen_server).

-export([ensure_started/0, services/0, drain/0, drain/1, exclusively/1]).
-export([lookup/1, open/3, close/1, revive/2, subscribe/4, unsubscribe/3, prune/2, add_peer/2, info/1, list/0]).
-export([options/1, close_soon/2, retap/1, start_reader/3]).
-export([start_forwarder/3, has_ranks/0, drain_ranks/0, retire/1]).
-export([start_link/0, init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

-include("purlin_channel.hrl").

-define(DRAIN_MS, 3000).
%% For the last lines of ranks, after their grace.
-define(RANKS_DRAIN_MS, 1000).
%% A forwarder that is killed is always restarted; one that crashes by itself, this often.
-define(MAX_FORWARDER_CRASHES, 8).

-record(forwarder, {
    owner :: pid(),
    path :: [binary()],
    grace :: non_neg_integer(),
    start :: fun(() -> pid()),
    restarts = 0 :: non_neg_integer(),
    crashes = 0 :: non_neg_integer()
}).

-record(state, {
    channels = #{} :: #{binary() => purlin_channel_keeping:kept()},
    forwarders = #{} :: #{pid() => #forwarder{}},
    %% The clients of finished jobs, newest first.
    retired = [] :: [pid()]
}).

%% As children of the kernel, the services are stopped, and so drained, by init:stop/0.
-spec ensure_started() -> ok.
ensure_started() ->
    _ = (whereis(?MODULE) =:= undefined orelse whereis(purlin_channel_taps) =:= undefined) andalso
        [supervisor:start_child(kernel_safe_sup, #{id => Id, start => {Id, start_link, []}, restart => temporary})
         || Id <- services()],
    ok.

%% Each has a start_link/0.
-spec services() -> [module()].
services() -> [purlin_groups, ?MODULE, purlin_channel_taps].

%% Stops the ranks on this node, gives their forwarders and other nodes a few seconds to finish, and closes
%% every channel of this node with `shutdown`.
-spec drain() -> ok.
drain() ->
    drain_ranks(),
    drain([Key || {#{name := Key}, _} <- list()]).

%% The same for some channels, and no ranks.
-spec drain([binary()]) -> ok.
drain(Keys) ->
    Deadline = erlang:monotonic_time(millisecond) + ?DRAIN_MS,
    _ = [purlin_channel:flush(Key, time_until(Deadline)) || Key <- Keys],
    lists:foreach(fun(Key) -> close(Key, shutdown) end, Keys).

-spec drain_ranks() -> ok.
drain_ranks() ->
    Soonest = erlang:monotonic_time(millisecond) + ?RANKS_DRAIN_MS,
    Awaited = [{monitor(process, Forwarder), Soonest + Grace} || {Forwarder, Grace} <- call_if_started(stop_ranks, [])],
    _ = [receive {'DOWN', Monitor, _, _, _} -> ok after time_until(Until) -> ok end || {Monitor, Until} <- Awaited],
    ok.

-spec has_ranks() -> boolean().
has_ranks() -> call_if_started(has_ranks, false).

time_until(Deadline) -> max(0, Deadline - erlang:monotonic_time(millisecond)).

%% Runs a short function that no other call of this overlaps.
-spec exclusively(fun(() -> Result)) -> Result.
exclusively(Function) -> call({run, Function}).

-spec lookup(binary()) -> #channel{} | none.
lookup(Key) ->
    try ets:lookup(?CHANNELS, Key) of
        [Channel] -> Channel;
        [] -> none
    catch
        error:badarg -> none
    end.

-spec open(binary(), purlin_channel:options(), none | purlin_schema:schema()) ->
    ok | {error, purlin_channel:reason()}.
open(Key, Options, Schema) -> call({open, Key, Options, Schema}).

-spec close(binary()) -> ok.
close(Key) -> close(Key, closed).

close(Key, Why) ->
    case call_if_started({close, Key, Why}, not_found) of
        {ok, Closing} -> purlin_channel_keeping:finish(Closing);
        not_found -> ok
    end.

%% Leaves it to another process to wait for the other nodes and the subscribers.
-spec close_soon(binary(), Why :: term()) -> ok.
close_soon(Key, Why) -> call_if_started({close_soon, Key, Why}, ok).

%% Those with which the channel is open on this node, if it is.
-spec options(binary()) -> purlin_channel:options().
options(Key) ->
    case call_if_started({describe, Key}, not_found) of {Options, _Inlet} -> Options; not_found -> #{} end.

%% Makes the channels that a filter covers look up their taps again.
-spec retap(purlin_channel_taps:filter()) -> ok.
retap(Filter) -> call_if_started({retap, Filter}, ok).

-spec start_reader(binary(), purlin_channel:name(), Start :: fun(() -> pid())) ->
    {ok, pid()} | {error, purlin_channel:reason()}.
start_reader(Key, Name, Start) -> call({start_reader, Key, self(), Name, Start}).

%% The living actor of the channel, if that still has this core.
-spec revive(binary(), purlin_channel_core:core()) -> {ok, pid()} | {error, purlin_channel:reason()}.
revive(Key, Core) -> call_if_started({revive, Key, Core}, {error, not_found}).

-spec subscribe(binary(), pid(), purlin_channel:name(), map()) ->
    {ok, Inlet :: pid()} | {error, purlin_channel:reason()}.
subscribe(Key, Pid, Name, Options) -> call({subscribe, Key, Pid, Name, Options}).

-spec unsubscribe(binary(), pid(), Why :: term()) -> WasSubscribed :: boolean().
unsubscribe(Key, Pid, Why) -> call_if_started({unsubscribe, Key, Pid, Why}, false).

-spec prune(binary(), Subscription :: pid()) -> ok.
prune(Key, Subscription) -> gen_server:cast(?MODULE, {prune, Key, Subscription}).

-spec add_peer(binary(), Inlet :: pid()) -> ok.
add_peer(Key, Inlet) -> call({add_peer, Key, Inlet}).

-spec info(binary()) -> map() | {error, not_found}.
info(Key) -> call_if_started({info, Key}, {error, not_found}).

-spec list() -> [{Info :: map(), Subscribers :: [pid()]}].
list() -> call_if_started(list, []).

%% Runs Start, which spawns and links a forwarder, now and whenever that fails while the caller lives. If
%% the forwarder keeps crashing, the caller is sent {forwarder_failed, Reason}.
-spec start_forwarder(Path :: [binary()], GraceMs :: non_neg_integer(), Start :: fun(() -> pid())) -> ok.
start_forwarder(Path, Grace, Start) ->
    call({start_forwarder, #forwarder{owner = self(), path = Path, grace = Grace, start = Start}}).

%% Marks the caller as having no more work. It is ended once Kept newer processes have retired.
-spec retire(Kept :: pos_integer()) -> ok.
retire(Kept) -> gen_server:cast(?MODULE, {retire, self(), Kept}).

call(Request) ->
    ensure_started(),
    gen_server:call(?MODULE, Request, infinity).

call_if_started(Request, Otherwise) ->
    try
        gen_server:call(?MODULE, Request, infinity)
    catch
        exit:{Reason, _} when Reason =:= noproc; Reason =:= shutdown -> Otherwise
    end.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-spec init([]) -> {ok, #state{}}.
init([]) ->
    process_flag(trap_exit, true),
    ?CHANNELS = ets:new(?CHANNELS, [named_table, {keypos, #channel.key}, {read_concurrency, true}]),
    purlin_channel_epochs:start(),
    purlin_channel_inbox:start(),
    purlin_channel_homes:start(),
    {ok, #state{}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call({open, Key, Options, Schema}, _From, #state{channels = Channels} = State)
  when not is_map_key(Key, Channels) ->
    {reply, ok, State#state{channels = Channels#{Key => purlin_channel_keeping:open(Key, Options, Schema)}}};
handle_call({open, Key, Options, Schema}, _From, State) ->
    answer(Key, fun(Kept) -> purlin_channel_keeping:reopen(Options, Schema, Kept) end, ok, State);
handle_call({close, Key, Why}, _From, #state{channels = Channels} = State) ->
    case maps:take(Key, Channels) of
        {Kept, Rest} -> {reply, {ok, purlin_channel_keeping:close(Why, Kept)}, State#state{channels = Rest}};
        error -> {reply, not_found, State}
    end;
handle_call({close_soon, Key}, From, State) ->
    purlin_channel_homes:forget(Key),
    handle_call({close_soon, Key, closed}, From, State);
handle_call({close_soon, Key, Why}, From, State) ->
    {reply, Outcome, Closed} = handle_call({close, Key, Why}, From, State),
    _ = [spawn(purlin_channel_keeping, finish, [Closing]) || {ok, Closing} <- [Outcome]],
    {reply, ok, Closed};
handle_call({revive, Key, Core}, _From, State) ->
    Revive = fun(Kept) ->
        case purlin_channel_keeping:core(Kept) of
            Core -> purlin_channel_keeping:revive(Kept);
            _ -> {{error, not_found}, Kept}
        end
    end,
    answer(Key, Revive, {error, not_found}, State);
handle_call({subscribe, Key, Pid, Name, Options}, _From, State) ->
    Subscribe = fun(Kept) -> purlin_channel_keeping:subscribe(Pid, Name, Options, Kept) end,
    answer(Key, Subscribe, {error, not_found}, State);
handle_call({start_reader, Key, Pid, Name, Start}, _From, State) ->
    answer(Key, fun(Kept) -> purlin_channel_keeping:start_reader(Pid, Name, Start, Kept) end, {error, not_found}, State);
handle_call({retap, Filter}, _From, #state{channels = Channels} = State) ->
    Candidates = case Filter of {name, Name} -> [Name]; {pattern, _} -> maps:keys(Channels) end,
    _ = [purlin_channel_keeping:retap(Key) || Key <- Candidates, purlin_channel_taps:covers(Filter, Key)],
    {reply, ok, State};
handle_call({unsubscribe, Key, Pid, Why}, _From, State) ->
    answer(Key, fun(Kept) -> purlin_channel_keeping:unsubscribe(Pid, Why, Kept) end, false, State);
handle_call({add_peer, Key, Inlet}, _From, State) ->
    {reply, ok, add_peers(Key, [Inlet], State)};
handle_call({describe, Key}, _From, State) ->
    {reply, Open, _} = answer(Key, fun(Kept) -> {purlin_channel_keeping:describe(Kept), Kept} end, not_found, State),
    case {Open, purlin_channel_homes:options(Key)} of
        {_, []} -> {reply, Open, State};
        {not_found, [Stored]} -> {reply, {Stored, none}, State};
        {{Options, Inlet}, [Stored]} -> {reply, {maps:merge(Options, Stored), Inlet}, State}
    end;
handle_call({info, Key}, _From, State) ->
    answer(Key, fun(Kept) -> {purlin_channel_keeping:info(Kept), Kept} end, {error, not_found}, State);
handle_call(list, _From, #state{channels = Channels} = State) ->
    {reply, [{purlin_channel_keeping:info(Kept), purlin_channel_keeping:subscribers(Kept)}
             || {_, Kept} <- lists:keysort(1, maps:to_list(Channels))], State};
handle_call({start_forwarder, Forwarder}, _From, State) ->
    {reply, ok, run_forwarder(Forwarder, State)};
handle_call(stop_ranks, _From, #state{forwarders = Forwarders} = State) ->
    _ = [Owner ! node_draining || Owner <- lists:usort([F#forwarder.owner || F <- maps:values(Forwarders)])],
    {reply, [{Pid, Grace} || {Pid, #forwarder{grace = Grace}} <- maps:to_list(Forwarders)], State};
handle_call(has_ranks, _From, #state{forwarders = Forwarders} = State) ->
    {reply, Forwarders =/= #{}, State};
handle_call({run, Function}, _From, State) ->
    {reply, Function(), State}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast({retire, Pid, Kept}, #state{retired = Retired} = State) ->
    {Newer, Older} = lists:split(min(Kept - 1, length(Retired)), Retired),
    _ = [exit(Old, shutdown) || Old <- Older],
    {noreply, State#state{retired = [Pid | Newer]}};
handle_cast({prune, Key, Subscription}, State) ->
    {noreply, change(Key, fun(Kept) -> purlin_channel_keeping:prune(Subscription, Kept) end, State)}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({{exit, Key}, _Monitor, process, Child, Reason}, State) ->
    {noreply, change(Key, fun(Kept) -> purlin_channel_keeping:on_exit(Child, Reason, Kept) end, State)};
handle_info({{peer, Key}, _Monitor, process, Inlet, Reason}, State) ->
    {noreply, change(Key, fun(Kept) -> purlin_channel_keeping:remove_peer(Inlet, Reason, Kept) end, State)};
handle_info({acknowledged, Key, Origin, Inlet, Upto}, State) ->
    {noreply, change(Key, fun(Kept) -> purlin_channel_keeping:acknowledge(Origin, Inlet, Upto, Kept) end, State)};
handle_info(opened, State) ->
    purlin_channel_epochs:advance(names),
    {noreply, State};
handle_info({durable, Key, Home}, State) ->
    purlin_channel_epochs:advance(names),
    purlin_channel_homes:note(Key, Home),
    {noreply, set_home([Key], Home, State)};
handle_info({stored, Keys, Home}, State) ->
    purlin_channel_epochs:advance(names),
    purlin_channel_homes:replace(Keys, Home),
    {noreply, set_home(Keys, Home, State)};
handle_info({nodeup, Node}, State) ->
    purlin_channel_epochs:advance(names),
    _ = spawn(purlin_channel_homes, announce, [[Node]]),
    {noreply, State};
handle_info({_GroupMonitor, join, {channel, Key}, Inlets}, State) ->
    {noreply, add_peers(Key, Inlets, State)};
handle_info({'EXIT', Pid, Reason}, #state{forwarders = Forwarders} = State) when is_map_key(Pid, Forwarders) ->
    {Forwarder, Rest} = maps:take(Pid, Forwarders),
    {noreply, on_forwarder_exit(Pid, Reason, Forwarder, State#state{forwarders = Rest})};
handle_info(_Other, State) ->
    {noreply, State}.

-spec terminate(term(), #state{}) -> ok.
terminate(_Reason, #state{channels = Channels}) ->
    Closings = [purlin_channel_keeping:close(shutdown, Kept) || Kept <- maps:values(Channels)],
    %% An inlet that asks for its actor from now on is refused, and delivers without one.
    unregister(?MODULE),
    {_, Finisher} = spawn_monitor(fun() -> lists:foreach(fun purlin_channel_keeping:finish/1, Closings) end),
    refuse_until(Finisher).

refuse_until(Finisher) ->
    receive
        {'$gen_call', From, {revive, _, _}} ->
            gen_server:reply(From, {error, not_found}),
            refuse_until(Finisher);
        {'DOWN', Finisher, process, _, _} ->
            ok
    end.

answer(Key, Function, IfNotOpen, #state{channels = Channels} = State) ->
    case Channels of
        #{Key := Kept} ->
            {Reply, Changed} = Function(Kept),
            {reply, Reply, State#state{channels = Channels#{Key := Changed}}};
        _ ->
            {reply, IfNotOpen, State}
    end.

change(Key, Function, State) ->
    {reply, ok, Changed} = answer(Key, fun(Kept) -> {ok, Function(Kept)} end, ok, State),
    Changed.

set_home(Keys, Home, State) ->
    SetHome = fun(Kept) -> purlin_channel_keeping:set_home(Home, Kept) end,
    lists:foldl(fun(Key, Earlier) -> change(Key, SetHome, Earlier) end, State, Keys).

add_peers(Key, Inlets, State) ->
    change(Key, fun(Kept) -> lists:foldl(fun purlin_channel_keeping:add_peer/2, Kept, Inlets) end, State).

run_forwarder(#forwarder{start = Start} = Forwarder, #state{forwarders = Forwarders} = State) ->
    State#state{forwarders = Forwarders#{Start() => Forwarder}}.

on_forwarder_exit(_Pid, normal, _Forwarder, State) ->
    State;
on_forwarder_exit(Pid, Reason, #forwarder{owner = Owner, restarts = Restarts} = Forwarder, State) ->
    purlin_failure_hub:report(#{kind => forwarder, actor => Pid, path => Forwarder#forwarder.path,
                                reason => Reason, restarts => Restarts}),
    Crashes = Forwarder#forwarder.crashes + case Reason of killed -> 0; _ -> 1 end,
    case Crashes =< ?MAX_FORWARDER_CRASHES andalso is_process_alive(Owner) of
        true ->
            run_forwarder(Forwarder#forwarder{restarts = Restarts + 1, crashes = Crashes}, State);
        false ->
            Owner ! {forwarder_failed, Reason},
            State
    end.
