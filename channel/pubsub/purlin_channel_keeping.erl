%% The supervisor's record of one open channel, and each change to it. It all runs in purlin_channel_sup.
-module(purlin_channel_keeping).

-export([open/3, reopen/3, revive/1, on_exit/3, subscribe/4, unsubscribe/3, prune/2, add_peer/2,
         remove_peer/3, acknowledge/4, close/2, finish/1, describe/1, info/1, subscribers/1, core/1]).
-export([set_home/2, retap/1, start_reader/4]).
-export_type([kept/0, closing/0]).

-include("purlin_channel.hrl").

-define(DEFAULT_RESTART, {one_for_one, 8}).

-record(kept, {
    key :: binary(),
    core :: purlin_channel_core:core(),
    options :: purlin_channel:options(),
    schema :: none | purlin_schema:schema(),
    actor = dead :: pid() | dead | {failed, purlin_channel:reason()},
    restarts = 0 :: non_neg_integer(),
    subscriptions = #{} :: #{Subscriber :: pid() => Subscription :: pid()},
    subscribers = #{} :: #{Subscription :: pid() => Subscriber :: pid()},
    readers = #{} :: #{Subscriber :: pid() => {Reader :: pid(), purlin_channel:name()}},
    courier = none :: pid() | none,
    inlet = none :: pid() | none,
    group_monitor :: reference(),
    peer_monitors = #{} :: #{Inlet :: pid() => reference()},
    lost = 0 :: non_neg_integer()
}).

-opaque kept() :: #kept{}.
%% The part of closing that may have to wait, and so is left to another process.
-opaque closing() :: {purlin_channel_core:core(), purlin_channel_relay:origin(), Inlet :: pid() | none}.

-spec open(binary(), purlin_channel:options(), none | purlin_schema:schema()) -> kept().
open(Key, Options, Schema) ->
    {GroupMonitor, Inlets} = purlin_groups:watch(purlin_channel_inlet:group(Key)),
    Kept = #kept{key = Key, core = purlin_channel_core:new(is_lossy(Options)), options = Options,
                 schema = Schema, group_monitor = GroupMonitor},
    lists:foldl(fun add_peer/2, start_actor(with_courier(Kept)), Inlets).

-spec reopen(purlin_channel:options(), none | purlin_schema:schema(), kept()) ->
    {ok | {error, purlin_channel:reason()}, kept()}.
reopen(Options, Schema, #kept{key = Key, actor = {failed, _}}) ->
    {ok, open(Key, Options, Schema)};
reopen(#{schema := New}, _Schema, #kept{options = #{schema := Old}} = Kept) when New =/= Old ->
    {{error, {schema, <<"the channel is open with a different schema">>}}, Kept};
reopen(#{schema := Text} = Wanted, Schema, #kept{key = Key, schema = none, options = Options} = Kept) ->
    update(Key, [{#channel.schema, Schema}]),
    reopen(Wanted, Schema, Kept#kept{schema = Schema, options = Options#{schema => Text}});
reopen(#{durable := Home}, _Schema, Kept) ->
    {ok, set_home(Home, Kept)};
reopen(_Options, _Schema, Kept) ->
    {ok, Kept}.

%% Makes a plain channel durable from now on.
-spec set_home(node(), kept()) -> kept().
set_home(_Home, #kept{options = #{durable := _}} = Kept) ->
    Kept;
set_home(_Home, #kept{actor = {failed, _}} = Kept) ->
    Kept;
set_home(Home, #kept{options = Options} = Kept) ->
    with_courier(Kept#kept{options = Options#{durable => Home}}).

%% For when a tap that covers the channel has come or gone.
-spec retap(binary()) -> ok.
retap(Key) -> update(Key, [{#channel.routes, purlin_channel_fanout:routes(Key)}]).

%% Restarts the actor if it is dead. Racing callers are served one by one, so only the first finds it so.
-spec revive(kept()) -> {{ok, pid()} | {error, purlin_channel:reason()}, kept()}.
revive(#kept{actor = {failed, Reason}} = Kept) ->
    {{error, Reason}, Kept};
revive(#kept{actor = dead, restarts = Restarts} = Kept) ->
    #kept{actor = Actor} = Revived = start_actor(Kept#kept{restarts = Restarts + 1}),
    {{ok, Actor}, Revived};
revive(#kept{actor = Actor} = Kept) ->
    case is_process_alive(Actor) of
        true -> {{ok, Actor}, Kept};
        false -> receive {{exit, _}, _, process, Actor, Reason} -> revive(on_exit(Actor, Reason, Kept)) end
    end.

%% For the end of the channel's actor, its inlet, its courier or a reader.
-spec on_exit(pid(), term(), kept()) -> kept().
on_exit(Actor, Reason, #kept{key = Key, core = Core, actor = Actor, restarts = Restarts} = Kept) ->
    LeftWork = purlin_channel_core:detach_actor(Core),
    purlin_failure_hub:report(#{kind => channel, actor => Actor, path => [Key], reason => Reason,
                                restarts => Restarts}),
    Dead = Kept#kept{actor = dead},
    case why_no_restart(Kept) of
        none when LeftWork -> element(2, revive(Dead));
        none -> Dead;
        Why -> fail(Why, Dead)
    end;
on_exit(Inlet, _Reason, #kept{core = Core, inlet = Inlet} = Kept) ->
    purlin_channel_core:tell_all(Core, purlin_channel_gap, node()),
    with_inlet(Kept#kept{inlet = none});
on_exit(Courier, _Reason, #kept{courier = Courier} = Kept) ->
    with_courier(Kept);
on_exit(Child, Reason, #kept{readers = Readers} = Kept) ->
    Ended = [{Pid, Name} || {Pid, {Reader, Name}} <- maps:to_list(Readers), Reader =:= Child],
    _ = [Pid ! {purlin_channel_closed, Name, {reader_died, Reason}} || Reason =/= normal, {Pid, Name} <- Ended],
    Kept#kept{readers = maps:without([Pid || {Pid, _} <- Ended], Readers)}.

%% Start spawns and links the reader of a durable channel, which takes the place of any subscription of Pid's.
-spec start_reader(pid(), purlin_channel:name(), Start :: fun(() -> pid()), kept()) ->
    {{ok, pid()} | {error, purlin_channel:reason()}, kept()}.
start_reader(_Pid, _Name, _Start, #kept{actor = {failed, Reason}} = Kept) ->
    {{error, Reason}, Kept};
start_reader(Pid, Name, Start, Before) ->
    {_, #kept{key = Key, readers = Readers} = Kept} = unsubscribe(Pid, unsubscribed, Before),
    Reader = Start(),
    watch_child(Key, Reader),
    {{ok, Reader}, Kept#kept{readers = Readers#{Pid => {Reader, Name}}}}.

-spec subscribe(pid(), purlin_channel:name(), map(), kept()) ->
    {{ok, Inlet :: pid()} | {error, purlin_channel:reason()}, kept()}.
subscribe(Pid, Name, Options, #kept{readers = Readers} = Kept) when is_map_key(Pid, Readers) ->
    subscribe(Pid, Name, Options, element(2, unsubscribe(Pid, unsubscribed, Kept)));
subscribe(Pid, Name, #{overflow := Overflow, max_pending := Max, bundles := Bundles, envelopes := Envelopes}, Before) ->
    case revive(Before) of
        {{ok, Actor}, #kept{core = Core, subscriptions = Subscriptions} = Kept} ->
            purlin_channel_core:add_subscriber(Core, Pid, Name, Overflow, Max, Bundles, Envelopes),
            Subscription =
                case Subscriptions of
                    #{Pid := Existing} -> Existing;
                    _ -> purlin_channel_subscription:start(Pid, Name, Actor)
                end,
            Subscribed = with_inlet(Kept#kept{subscriptions = Subscriptions#{Pid => Subscription},
                                              subscribers = (Kept#kept.subscribers)#{Subscription => Pid}}),
            {{ok, Subscribed#kept.inlet}, Subscribed};
        Failed ->
            Failed
    end.

%% Whether Pid was a subscriber.
-spec unsubscribe(pid(), Why :: term(), kept()) -> {boolean(), kept()}.
unsubscribe(Pid, _Why, #kept{readers = Readers} = Kept) when is_map_key(Pid, Readers) ->
    {{Reader, _Name}, Rest} = maps:take(Pid, Readers),
    exit(Reader, kill),
    %% Asking waits for the signal to arrive, after which the reader sends nothing.
    {not is_process_alive(Reader), Kept#kept{readers = Rest}};
unsubscribe(Pid, Why, #kept{core = Core, subscriptions = Subscriptions, inlet = Inlet} = Kept) ->
    case maps:take(Pid, Subscriptions) of
        {Subscription, Rest} ->
            purlin_channel_core:remove_subscriber(Core, Pid, Why),
            purlin_channel_subscription:stop(Subscription),
            Left = Kept#kept{subscriptions = Rest, subscribers = maps:remove(Subscription, Kept#kept.subscribers)},
            case map_size(Rest) of
                0 -> {stop_child(Inlet), Left#kept{inlet = none}};
                _ -> {true, Left}
            end;
        error ->
            {false, Kept}
    end.

%% For a subscription that has ended, which it does with its subscriber.
-spec prune(Subscription :: pid(), kept()) -> kept().
prune(Subscription, #kept{subscribers = Subscribers} = Kept) ->
    case Subscribers of
        #{Subscription := Pid} -> element(2, unsubscribe(Pid, subscription_ended, Kept));
        _ -> Kept
    end.

-spec add_peer(Inlet :: pid(), kept()) -> kept().
add_peer(Inlet, #kept{key = Key, core = Core, actor = Actor, peer_monitors = Monitors} = Kept) ->
    case node(Inlet) =/= node() andalso not is_tuple(Actor) andalso purlin_channel_core:add_peer(Core, Inlet) of
        true ->
            Added = Kept#kept{peer_monitors = Monitors#{Inlet => monitor(process, Inlet, [{tag, {peer, Key}}])}},
            element(2, revive(Added));
        false ->
            Kept
    end.

-spec remove_peer(Inlet :: pid(), Reason :: term(), kept()) -> kept().
remove_peer(Inlet, Reason, #kept{core = Core, peer_monitors = Monitors, lost = Lost} = Kept) ->
    Abandoned = purlin_channel_core:remove_peer(Core, Inlet),
    Kept#kept{peer_monitors = maps:remove(Inlet, Monitors),
              lost = case Reason of noconnection -> Lost + Abandoned; _ -> Lost end}.

-spec acknowledge(purlin_channel_relay:origin(), Inlet :: pid(), purlin_channel_core:position(), kept()) -> kept().
acknowledge(Origin, Inlet, Upto, #kept{core = Core} = Kept) ->
    _ = Origin =:= purlin_channel_relay:origin(self(), Core) andalso purlin_channel_core:acknowledge(Core, Inlet, Upto),
    Kept.

%% Stops accepting messages and takes the channel out of the table. Someone must then call finish/1.
-spec close(Why :: term(), kept()) -> closing().
close(Why, #kept{key = Key} = Kept) ->
    ets:delete(?CHANNELS, Key),
    wind_up(Why, Kept).

%% Returns when other nodes have been sent what was accepted, and this node's subscribers have been told.
-spec finish(closing()) -> ok.
finish({Core, Origin, Inlet}) ->
    purlin_channel_relay:farewell(Core, Origin),
    case Inlet of
        none -> ok;
        _ ->
            Monitor = monitor(process, Inlet),
            receive {'DOWN', Monitor, process, _, _} -> ok end
    end.

%% What another node needs in order to share the channel.
-spec describe(kept()) -> {purlin_channel:options(), Inlet :: pid() | none} | not_found.
describe(#kept{actor = {failed, _}}) -> not_found;
describe(#kept{options = Options, inlet = Inlet}) -> {Options, Inlet}.

-spec info(kept()) -> map().
info(#kept{key = Key, core = Core, restarts = Restarts, lost = Lost} = Kept) ->
    Counts = (purlin_channel_core:counts(Core))#{name => Key, restarts => Restarts, lost => Lost,
                                                 subscribers := length(subscribers(Kept))},
    maps:merge(Counts, maps:from_list([{home, Home} || #{durable := Home} <- [Kept#kept.options]])).

-spec subscribers(kept()) -> [pid()].
subscribers(#kept{key = Key, subscriptions = Subscriptions, readers = Readers}) ->
    maps:keys(Subscriptions) ++ maps:keys(Readers) ++ purlin_channel_taps:members(Key).

-spec core(kept()) -> purlin_channel_core:core().
core(#kept{core = Core}) -> Core.

is_lossy(Options) -> maps:get(slow_node, Options, block) =:= drop.

why_no_restart(#kept{options = Options, restarts = Restarts}) ->
    case maps:get(restart, Options, ?DEFAULT_RESTART) of
        never -> restart_disabled;
        {one_for_one, Max} when Restarts >= Max -> {restart_budget_exhausted, Max};
        _ -> none
    end.

with_courier(#kept{key = Key, options = #{durable := Home}} = Kept) ->
    Courier = purlin_channel_courier:start_link(Key, Home),
    watch_child(Key, Courier),
    update(Key, [{#channel.home, Home}, {#channel.courier, Courier}]),
    Kept#kept{courier = Courier};
with_courier(Kept) ->
    Kept.

start_actor(#kept{key = Key, core = Core, options = Options, subscriptions = Subscriptions} = Kept) ->
    {ok, Actor} = purlin_channel_actor:start_link(Key, Core, is_lossy(Options), maps:values(Subscriptions)),
    watch_child(Key, Actor),
    store(Kept#kept{actor = Actor}).

with_inlet(#kept{key = Key, core = Core, inlet = none} = Kept) ->
    Inlet = purlin_channel_inlet:start_link(Key, Core),
    watch_child(Key, Inlet),
    Kept#kept{inlet = Inlet};
with_inlet(Kept) ->
    Kept.

%% The link ends a child with the supervisor; the monitor's tag says whose child has ended.
watch_child(Key, Child) ->
    _ = monitor(process, Child, [{tag, {exit, Key}}]),
    ok.

stop_child(Child) -> is_pid(Child) andalso exit(Child, kill).

store(#kept{key = Key, core = Core, actor = Actor, schema = Schema, options = Options} = Kept) when Actor =/= dead ->
    ets:insert(?CHANNELS, #channel{key = Key, core = Core, actor = Actor, schema = Schema, lossy = is_lossy(Options),
                                   home = maps:get(durable, Options, none), courier = Kept#kept.courier,
                                   last_life = why_no_restart(Kept) =/= none,
                                   routes = purlin_channel_fanout:routes(Key)}),
    update(Key, []),
    Kept.

%% Changes the channel's row, if it has one, and tells the core what follows from that.
update(Key, Fields) ->
    _ = Fields =/= [] andalso ets:update_element(?CHANNELS, Key, Fields),
    _ = [purlin_channel_core:describe(Core, {Schema, Home, Routes} =:= {none, none, []}, LastLife)
         || #channel{core = Core, schema = Schema, home = Home, routes = Routes, last_life = LastLife} <- ets:lookup(?CHANNELS, Key)],
    ok.

fail(Reason, Kept) ->
    Closing = wind_up(Reason, Kept),
    _ = spawn(fun() -> finish(Closing) end),
    store(Kept#kept{actor = {failed, Reason}, subscriptions = #{}, subscribers = #{}, inlet = none,
                    readers = #{}, courier = none, peer_monitors = #{}}).

wind_up(Why, #kept{core = Core, actor = Actor, inlet = Inlet} = Kept) ->
    purlin_channel_core:close(Core),
    _ = stop_child(Actor),
    _ = is_pid(Kept#kept.courier) andalso purlin_channel_courier:finish(Kept#kept.courier),
    ok = purlin_groups:unwatch(purlin_channel_inlet:group(Kept#kept.key), Kept#kept.group_monitor),
    _ = [demonitor(Monitor, [flush]) || Monitor <- maps:values(Kept#kept.peer_monitors)],
    lists:foreach(fun purlin_channel_subscription:stop/1, maps:values(Kept#kept.subscriptions)),
    _ = [purlin_channel_reader:finish(Reader, Why) || {Reader, _} <- maps:values(Kept#kept.readers)],
    _ = purlin_channel_taps:members(Kept#kept.key) =/= [] andalso purlin_channel_taps:close(Kept#kept.key, Why),
    _ = is_pid(Inlet) andalso purlin_channel_inlet:finish(Inlet, Why),
    {Core, purlin_channel_relay:origin(self(), Core), Inlet}.
