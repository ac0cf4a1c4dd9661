%% Purlin's side of tools/bench/channels, on a node that is connected to one other. nats_paths.c is the peer's side.
%% Usage: purlin run --join NODE channel_paths.erl single|round_trip|durable COUNT [IN_FLIGHT]; it prints seconds.
-module(channel_paths).

-export([main/1]).

-spec main([string()]) -> ok.
main([Path | Numbers]) ->
    [Other] = nodes(),
    Microseconds = measure(list_to_atom(Path), Other, [list_to_integer(Number) || Number <- Numbers]),
    ok = purlin_channel:close(bench),
    io:format("~f~n", [Microseconds / 1.0e6]).

measure(single, Other, [Count]) ->
    ok = purlin_channel:open(bench),
    Subscriber = subscriber(Other, fun() -> take(Count) end),
    timed(fun() -> repeat(Count, fun(Payload) -> ok = purlin_channel:publish(bench, Payload) end), await(Subscriber) end);
measure(round_trip, Other, [Count]) ->
    [ok = purlin_channel:open(Name) || Name <- [bench, echo]],
    ok = purlin_channel:subscribe(echo),
    Echo = fun(_) -> receive {purlin_channel, bench, Payload} -> ok = purlin_channel:publish(echo, Payload) end end,
    _ = subscriber(Other, fun() -> repeat(Count, Echo) end),
    timed(fun() -> repeat(Count, fun(Payload) -> ok = purlin_channel:publish(bench, Payload), take(1) end) end);
measure(durable, Other, [Count, InFlight]) ->
    ok = purlin_channel:open(bench, #{durable => Other}),
    Append = fun() -> repeat(Count div InFlight, fun(Payload) -> {ok, _} = purlin_channel:append(bench, Payload) end) end,
    Microseconds = timed(fun() -> lists:foreach(fun await/1, [spawn_monitor(Append) || _ <- lists:seq(1, InFlight)]) end),
    {ok, #{next := Count}} = purlin_channel:stored(bench),
    ok = purlin_channel:delete(bench),
    Microseconds.

subscriber(Node, Work) ->
    Parent = self(),
    Subscriber = spawn_monitor(Node, fun() -> Parent ! {subscribed, purlin_channel:subscribe(bench)}, Work() end),
    receive {subscribed, Outcome} -> ok = Outcome, Subscriber end.

await({_Pid, Monitor}) -> receive {'DOWN', Monitor, _, _, Reason} -> normal = Reason, ok end.

take(0) -> ok;
take(Count) -> receive {purlin_channel, _, <<_:128/binary>>} -> take(Count - 1) end.

repeat(Count, Use) -> repeat(Count, Use, binary:copy(<<"x">>, 128)).

repeat(0, _Use, _Payload) -> ok;
repeat(Count, Use, Payload) -> Use(Payload), repeat(Count - 1, Use, Payload).

timed(Function) -> element(1, timer:tc(Function)).
