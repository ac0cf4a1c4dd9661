%% A job's flush barriers. Each has a version, and a rank that has passed one version has passed all earlier
%% ones, which is what lets them overlap. A barrier first gathers the ranks and then waits for the sink.
-module(purlin_log_barriers).

-export([new/0, latest/1, versions/1, open/3, pass/3, give_up/2, take_gathered/1, take/2]).
-export_type([barriers/0, version/0]).

-type version() :: non_neg_integer().

-record(barrier, {
    asker :: term(),
    awaited :: #{purlin_log_capture:rank() => []} | sink,
    missing = [] :: [purlin_log_capture:rank()]
}).

-opaque barriers() :: {Latest :: version(), #{version() => #barrier{}}}.

-spec new() -> barriers().
new() -> {0, #{}}.

-spec latest(barriers()) -> version().
latest({Latest, _Open}) -> Latest.

-spec versions(barriers()) -> [version()].
versions({_Latest, Open}) -> lists:sort(maps:keys(Open)).

-spec open(Asker :: term(), Awaited :: [purlin_log_capture:rank()], barriers()) -> barriers().
open(Asker, Awaited, {Latest, Open}) ->
    {Latest + 1, Open#{Latest + 1 => #barrier{asker = Asker, awaited = maps:from_keys(Awaited, [])}}}.

-spec pass(purlin_log_capture:rank(), version() | all, barriers()) -> barriers().
pass(Rank, Passed, {Latest, Open}) ->
    Pass = fun
        (Version, #barrier{awaited = #{} = Awaited} = Barrier) when Passed =:= all; Version =< Passed ->
            Barrier#barrier{awaited = maps:remove(Rank, Awaited)};
        (_Version, Barrier) ->
            Barrier
    end,
    {Latest, maps:map(Pass, Open)}.

%% Stops waiting for ranks that cannot be reached.
-spec give_up([purlin_log_capture:rank()], barriers()) -> barriers().
give_up(Ranks, {Latest, Open}) ->
    GiveUp = fun
        (_Version, #barrier{awaited = #{} = Awaited, missing = Missing} = Barrier) ->
            Barrier#barrier{awaited = maps:without(Ranks, Awaited),
                            missing = [Rank || Rank <- Ranks, is_map_key(Rank, Awaited)] ++ Missing};
        (_Version, Barrier) ->
            Barrier
    end,
    {Latest, maps:map(GiveUp, Open)}.

%% The barriers that have no rank left to wait for. From now on they wait for the sink.
-spec take_gathered(barriers()) -> {[version()], barriers()}.
take_gathered({Latest, Open}) ->
    Gathered = [{Version, Barrier#barrier{awaited = sink}}
                || {Version, #barrier{awaited = Awaited} = Barrier} <- maps:to_list(Open), Awaited =:= #{}],
    {lists:sort([Version || {Version, _} <- Gathered]), {Latest, maps:merge(Open, maps:from_list(Gathered))}}.

%% Ends a barrier. `sink` says that it had gathered its ranks; those still awaited count as missing.
-spec take(version(), barriers()) ->
    {Asker :: term(), sink | ranks, Missing :: [purlin_log_capture:rank()], barriers()} | error.
take(Version, {Latest, Open}) ->
    case maps:take(Version, Open) of
        {#barrier{asker = Asker, awaited = sink, missing = Missing}, Rest} ->
            {Asker, sink, lists:sort(Missing), {Latest, Rest}};
        {#barrier{asker = Asker, awaited = Awaited, missing = Missing}, Rest} ->
            {Asker, ranks, lists:sort(maps:keys(Awaited) ++ Missing), {Latest, Rest}};
        error ->
            error
    end.
