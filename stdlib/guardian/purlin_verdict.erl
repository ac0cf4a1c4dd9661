%% What a parent does about a child's failure: consults the child's strategy, and escalates through its sink.
-module(purlin_verdict).

-export([new_record/1, decide/2, offer/2, report/1, report_settled/2, report_aside/2, is_strategy/1, is_sink/1]).
-export_type([history/0]).

-record(record, {strategy :: purlin_guardian:strategy(),
                 restarts = 0 :: non_neg_integer(),
                 recent = [] :: [integer()]}).  % the times of the restarts within the window, newest first
-opaque history() :: #record{}.

-define(DEFAULTS, #{max_restarts => 8, within => 60000, backoff => {0, 0}}).
%% Back-off has reached any sane limit by this many restarts, so an unlimited strategy remembers no more.
-define(ENOUGH_FOR_BACKOFF, 32).

-spec new_record(purlin_guardian:strategy()) -> history().
new_record(Strategy) -> #record{strategy = maps:merge(?DEFAULTS, Strategy)}.

%% Also gives the failure with the child's restart statistics.
-spec decide(purlin_failure_hub:failure(), history()) ->
          {resume | stop | escalate | {restart, DelayMs :: non_neg_integer()}, purlin_failure_hub:failure(), history()}.
decide(Reported, #record{strategy = Strategy, restarts = Restarts, recent = Times} = Record) ->
    #{max_restarts := Budget, within := Window, backoff := {First, Longest}} = Strategy,
    Now = erlang:monotonic_time(millisecond),
    Recent = [Time || Time <- Times, Now - Time < Window],
    Count = length(Recent),
    Failure = Reported#{restarts => Restarts, recent_restarts => Count},
    case consult(Strategy, Failure) of
        restart when Count < Budget ->
            Kept = case Budget of infinity -> ?ENOUGH_FOR_BACKOFF; _ -> Budget end,
            {{restart, min(First bsl min(Count, ?ENOUGH_FOR_BACKOFF), Longest)}, Failure,
             Record#record{restarts = Restarts + 1, recent = lists:sublist([Now | Recent], Kept)}};
        Directive when Directive =:= resume; Directive =:= stop -> {Directive, Failure, Record};
        _ -> {escalate, Failure, Record}
    end.

consult(#{decider := Decider}, Failure) ->
    try Decider(Failure)
    catch _:Why -> log(Failure#{reason := Why, stacktrace => []}, "has a decider that failed"), escalate
    end;
consult(_Strategy, _Failure) ->
    restart.

%% Offers the failure to all but the parent, and gives the sinks that have yet to take it.
-spec offer(purlin_guardian:sink(), purlin_failure_hub:failure()) -> [purlin_guardian:sink()].
offer(parent, _Failure) ->
    [parent];
offer(root, Failure) ->
    report(Failure),
    [];
offer({custom, Accept} = Sink, Failure) ->
    [Sink || try Accept(Failure) =/= true
             catch _:Why -> log(Failure#{reason := Why, stacktrace => []}, "has a sink that failed"), true
             end];
offer({composite, Sinks}, Failure) ->
    lists:append([offer(Sink, Failure) || Sink <- Sinks]).

%% The root sink.
-spec report(purlin_failure_hub:failure()) -> ok.
report(#{restarts := Restarts} = Failure) ->
    log(Failure, io_lib:format("failed after ~b restarts", [Restarts])),
    purlin_failure_hub:report(Failure).

%% A failure that goes to no sink. A decider has seen it already, and may log it as it likes.
-spec report_settled(purlin_failure_hub:failure(), history()) -> ok.
report_settled(Failure, #record{strategy = Strategy}) ->
    _ = is_map_key(decider, Strategy) orelse log(Failure, "failed, and is restarted"),
    case Strategy of #{tells_hub := true} -> tell_hub(Failure); _ -> ok end.

%% One that no strategy is asked about.
-spec report_aside(What :: string(), #{path := [binary()], reason := term(), atom() => term()}) -> ok.
report_aside(What, Failure) ->
    log(Failure, What),
    tell_hub(Failure#{kind => actor}).

%% The hub would keep a boxed C++ message alive.
tell_hub(#{last_message := Box} = Failure) when is_reference(Box) -> tell_hub(maps:remove(last_message, Failure));
tell_hub(Failure) -> purlin_failure_hub:report(Failure).

log(#{path := Path, reason := Reason} = Failure, What) ->
    logger:error("the actor ~ts ~ts: ~0tP~ts", [[[$/, Name] || Name <- Path], What, Reason, 30, place(Failure)]).

place(#{stacktrace := [{Module, Function, Arguments, _} | _]}) when Module =/= purlin_host ->
    io_lib:format(" in ~tp:~tp/~b", [Module, Function, if is_list(Arguments) -> length(Arguments); true -> Arguments end]);
place(_Failure) ->
    "".

-spec is_strategy(term()) -> boolean().
is_strategy(Strategy) -> is_map(Strategy) andalso lists:all(fun is_setting/1, maps:to_list(Strategy)).

is_setting({Hook, Fun}) when Hook =:= decider; Hook =:= before_start; Hook =:= after_restart -> is_function(Fun, 1);
is_setting({Limit, Value}) when Limit =:= max_restarts; Limit =:= within -> Value =:= infinity orelse is_count(Value);
is_setting({backoff, {First, Longest}}) -> is_count(First) andalso is_count(Longest) andalso Longest < 1 bsl 32;
is_setting({tells_hub, Tells}) -> is_boolean(Tells);
is_setting(_Other) -> false.

is_count(Value) -> is_integer(Value) andalso Value >= 0.

-spec is_sink(term()) -> boolean().
is_sink({custom, Accept}) -> is_function(Accept, 1);
is_sink({composite, Sinks}) when length(Sinks) >= 0 -> lists:all(fun is_sink/1, Sinks);
is_sink(Sink) -> Sink =:= parent orelse Sink =:= root.
