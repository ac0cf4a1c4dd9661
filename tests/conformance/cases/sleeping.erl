%% What a receive needs after it has been woken: its timeout, and the values that it goes on with.
-module(sleeping).
-export([main/0]).
-import(check, [id/1]).

main() ->
    Sleeps = [fun timer:sleep/1, fun nap/1, fun(T) -> nap_with(id(kept), id(1.5), T) end, fun(T) -> nap_times(20, T) end,
              fun(T) -> receive never -> ok after T -> timeout end end],
    check:run([{woken, fun poke/2, check:pairs(Sleeps, [infinity, 5000, 3, wrong, 1 bsl 70])},
               {with_mail, fun(Sleep, Time) -> self() ! mail, Sleep(Time) end, check:pairs(Sleeps, [0, 1, -1])}]).

nap(Time) -> receive after Time -> ok end.
nap_with(A, B, Time) -> receive after Time -> {A, B * 2} end.

%% Hot by the time that it sleeps.
nap_times(N, Time) -> [nap(case I of N -> Time; _ -> 0 end) || I <- lists:seq(1, N)].

poke(Sleep, Time) ->
    {Pid, Ref} = spawn_monitor(fun() -> exit({woke, check:attempt(fun() -> Sleep(Time) end)}) end),
    [begin await_rest(Pid), Pid ! {hello, N}, garbage_collect(Pid) end || N <- [1, 2, 3]],
    await_rest(Pid),
    Time =:= 3 orelse exit(Pid, still_asleep),
    check:await({Pid, Ref}).

await_rest(Pid) ->
    case process_info(Pid, [status, current_function]) of
        undefined -> ok;
        [{_, waiting}, {_, {Module, _, _}}] when Module =:= ?MODULE; Module =:= timer -> ok;
        _ -> receive after 1 -> await_rest(Pid) end
    end.
