%% Where a channel's messages from other nodes arrive. There is one, in the channel's process group, for as
%% long as this node has subscribers. Its mailbox is bounded by the senders' windows.
-module(purlin_channel_inlet).

-export([start_link/2, group/1, finish/2]).
-export([init/2]).

-include("purlin_channel.hrl").

%% Lost nodes are remembered so that what they published meanwhile can be counted if they return.
-define(MAX_ORIGINS, 4096).

-record(state, {
    key :: binary(),
    core :: purlin_channel_core:core(),
    origins = #{} :: #{purlin_channel_relay:origin() =>
                           {Expected :: purlin_channel_core:position(), Monitor :: reference() | lost}}
}).

-spec start_link(binary(), purlin_channel_core:core()) -> pid().
start_link(Key, Core) ->
    Inlet = proc_lib:spawn_link(?MODULE, init, [Key, Core]),
    ok = purlin_groups:join(group(Key), Inlet),
    Inlet.

-spec group(binary()) -> {channel, binary()}.
group(Key) -> {channel, Key}.

%% Makes the inlet of a closed core deliver what it holds, dismiss the subscribers and end.
-spec finish(pid(), Why :: term()) -> ok.
finish(Inlet, Why) ->
    Inlet ! {finish, Why},
    ok.

-spec init(binary(), purlin_channel_core:core()) -> ok.
init(Key, Core) -> loop(#state{key = Key, core = Core}).

loop(#state{key = Key, core = Core, origins = Origins} = State) ->
    receive
        {batch, {Owner, _} = Origin, Actor, From, Messages, Upto} ->
            {Expected, Monitor} = maps:get(Origin, Origins, {From, lost}),
            _ = (Monitor =:= lost orelse From < Expected) andalso erlang:send(Actor, {takes_runs, self()}, [noconnect]),
            Reached = deliver(Messages, Expected, Upto, State),
            _ = erlang:send(Actor, {acknowledged, self(), Reached}, [noconnect]),
            %% A repeat means that an actor died before it heard. This one may too, but its supervisor will not.
            _ = From < Expected andalso erlang:send(Owner, {acknowledged, Key, Origin, self(), Reached}, [noconnect]),
            loop(State#state{origins = Origins#{Origin => {Reached, watch(Origin, Monitor)}}});
        {farewell, Origin, From, Messages, Upto} ->
            {Expected, Monitor} = maps:get(Origin, Origins, {From, lost}),
            _ = deliver(Messages, Expected, Upto, State),
            _ = is_reference(Monitor) andalso demonitor(Monitor, [flush]),
            loop(State#state{origins = maps:remove(Origin, Origins)});
        {{lost, Origin}, _Monitor, process, Supervisor, _Reason} ->
            %% A node that only subscribes leaves no gap.
            _ = [purlin_channel_core:tell_all(Core, purlin_channel_gap, node(Supervisor))
                 || #{Origin := {Published, _}} <- [Origins], Published > 0],
            loop(State#state{origins = mark_lost(Origin, Origins)});
        {finish, Why} ->
            purlin_channel_core:dismiss_all(Core, Why);
        _Other ->
            loop(State)
    end.

watch({Supervisor, _} = Origin, lost) -> monitor(process, Supervisor, [{tag, {lost, Origin}}]);
watch(_Origin, Monitor) -> Monitor.

mark_lost(Origin, Origins) when map_size(Origins) > ?MAX_ORIGINS ->
    maps:filter(fun(Other, {_, Monitor}) -> Other =/= Origin andalso Monitor =/= lost end, Origins);
mark_lost(Origin, Origins) ->
    maps:update_with(Origin, fun({Expected, _}) -> {Expected, lost} end, Origins).

deliver(Messages, Expected, Upto, #state{key = Key, core = Core}) ->
    Channel =
        case purlin_channel_sup:lookup(Key) of
            #channel{core = Core} = Open -> Open;
            _ -> #channel{key = Key, core = Core, actor = {failed, not_found}, schema = none}
        end,
    Admit = fun
        ({Position, _Count, _Message}, Next) when Position < Next ->
            Next;
        ({Position, Count, Message}, Next) ->
            skip(Core, Next, Position),
            purlin_channel_delivery:admit(Channel, Message, Count),
            Position + Count
    end,
    Reached = lists:foldl(Admit, Expected, Messages),
    skip(Core, Reached, Upto),
    max(Reached, Upto).

skip(Core, From, To) when To > From -> purlin_channel_core:count_missed(Core, To - From);
skip(_Core, _From, _To) -> ok.
