%% The system monitor's watch on long message queues, and one monitor for each trace session.
%% since: 27
-module(system_monitors).
-export([main/0]).
-import(check, [await/1, id/1]).

main() ->
    check:run([
        {long_queue, fun() ->
            Pid = spawn_link(fun Hoard() -> receive {empty, To} -> check:drain(), To ! emptied, Hoard() end end),
            erlang:system_monitor(self(), [{long_message_queue, {5, 50}}]),
            Cycle = fun() ->
                [Pid ! N || N <- lists:seq(1, 60)],
                Long = receive {monitor, Pid, long_message_queue, First} -> First end,
                Pid ! {empty, self()},
                receive emptied -> ok end,
                {Long, receive {monitor, Pid, long_message_queue, Second} -> Second end}
            end,
            {Cycle(), Cycle(), erlang:system_monitor(undefined)}
        end},
        {limits, fun(Limits) -> erlang:system_monitor(self(), [{long_message_queue, Limits}]), erlang:system_monitor(undefined) end,
         [{0, 1}, {5, 5}, {6, 5}, {-1, 5}, 5, false]}
    ] ++ [Check || code:ensure_loaded(trace) =:= {module, trace}, erlang:function_exported(trace, system, 3), Check <- sessions()]).

sessions() ->
    [{large_heap, fun() ->
         [Small, Large] = Sessions = [trace:session_create(Name, self(), []) || Name <- [small, large]],
         Answers = [trace:system(Small, large_heap, 100000), trace:system(Small, busy_port, true), trace:system(Large, large_heap, 1 bsl 40)],
         Grow = fun() ->
             {Pid, _} = Child = spawn_monitor(fun() -> List = lists:seq(1, id(200000)), garbage_collect(), id(List) end),
             await(Child),
             Pid
         end,
         First = Grow(),
         receive {monitor, First, large_heap, _} -> ok end,
         Off = trace:system(Small, large_heap, false),
         Second = Grow(),
         {Answers, Off, erlang:system_monitor(), [Report || {monitor, Pid, _, _} = Report <- check:drain(), Pid =:= Second],
          [trace:session_destroy(Session) || Session <- Sessions]}
     end}].
