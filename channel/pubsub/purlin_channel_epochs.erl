%% Two counters, for whoever remembers what it has found out. `names` advances when another node may have opened a
%% channel, or a store has been started; `taps` when a tap comes or goes.
-module(purlin_channel_epochs).

-export([start/0, advance/1, read/0]).
-export_type([epochs/0]).

-type epochs() :: {Names :: non_neg_integer(), Taps :: non_neg_integer()}.

%% For the supervisor, whose channels and taps all end with it.
-spec start() -> ok.
start() ->
    _ = persistent_term:get(?MODULE, none) =:= none andalso persistent_term:put(?MODULE, atomics:new(2, [])),
    advance(names).

-spec advance(names | taps) -> ok.
advance(names) -> atomics:add(persistent_term:get(?MODULE), 1, 1);
advance(taps) -> atomics:add(persistent_term:get(?MODULE), 2, 1).

-spec read() -> epochs().
read() ->
    Counters = persistent_term:get(?MODULE),
    {atomics:get(Counters, 1), atomics:get(Counters, 2)}.
