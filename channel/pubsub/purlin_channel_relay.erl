%% The sending half of the protocol between nodes; purlin_channel_inlet is the other. Batches are numbered by
%% position, so one that is sent twice is delivered once and one that is lost is counted.
-module(purlin_channel_relay).

-export([origin/2, send_batches/3, farewell/2, await_acknowledged/2]).
-export_type([origin/0]).

%% One opening of a channel on one node, across restarts of its actor.
-type origin() :: {Supervisor :: pid(), Opening :: binary()}.

-spec origin(Supervisor :: pid(), purlin_channel_core:core()) -> origin().
origin(Supervisor, Core) ->
    %% The core's reference would keep it alive, and changes when the node is given a name.
    [_Node | Number] = string:split(ref_to_list(Core), "."),
    {Supervisor, list_to_binary(Number)}.

%% For the actor, which gets {acknowledged, Inlet, Upto} in return. A lossy channel does not wait for a
%% congested connection: it gives `busy`, and the caller tries again later.
-spec send_batches(purlin_channel_core:core(), origin(), Lossy :: boolean()) -> ok | busy.
send_batches(Core, Origin, Lossy) ->
    Options = [noconnect | [nosuspend || Lossy]],
    Batches = purlin_channel_core:take_batches(Core),
    Congested = [Inlet || {Inlet, From, Messages, Upto} <- Batches,
                          erlang:send(Inlet, {batch, Origin, self(), From, Messages, Upto}, Options) =/= ok],
    _ = [purlin_channel_core:rewind(Core, Inlet) || Inlet <- Congested],
    if Congested =/= [] -> busy;
       Batches =/= [] -> send_batches(Core, Origin, Lossy);  % until the windows are full, at the latest
       true -> ok
    end.

%% Sends what a closed core still holds. A node that this cannot reach reports a gap instead.
-spec farewell(purlin_channel_core:core(), origin()) -> ok.
farewell(Core, Origin) ->
    _ = [erlang:send(Inlet, {farewell, Origin, From, Messages, Upto}, [noconnect])
         || {Inlet, From, Messages, Upto} <- purlin_channel_core:final_batches(Core)],
    ok.

-spec await_acknowledged([purlin_channel_core:core()], timeout()) -> ok | {error, timeout}.
await_acknowledged(Cores, Timeout) ->
    Goals = [{Core, maps:get(published, purlin_channel_core:counts(Core))} || Core <- Cores],
    Deadline = case Timeout of infinity -> infinity; _ -> erlang:monotonic_time(millisecond) + Timeout end,
    case lists:all(fun({Core, Goal}) -> await_acknowledged(Core, Goal, Deadline, 0) =:= ok end, Goals) of
        true -> ok;
        false -> {error, timeout}
    end.

await_acknowledged(Core, Goal, Deadline, Polls) ->
    #{published := Published, queue := Queue} = purlin_channel_core:counts(Core),
    case erlang:monotonic_time(millisecond) of
        _ when Published - Queue >= Goal ->
            ok;
        Now when Now >= Deadline ->
            {error, timeout};
        _ ->
            receive after purlin_mailbox:poll_delay(Polls) -> ok end,
            await_acknowledged(Core, Goal, Deadline, Polls + 1)
    end.
