%% Suspending a process stops the timeout of its `receive` and, from OTP 29, the timers that are set for it.
%% since: 28
-module(suspended_timers).
-export([main/0]).
-import(check, [await/1]).

main() ->
    check:run([
        {receive_timeout, fun() ->
            Child = suspended(fun() -> receive never -> ok after 400 -> exit(now_ms()) end end),
            timer:sleep(450),
            Resumed = now_ms(),
            erlang:resume_process(element(1, Child)),
            await(Child) - Resumed > 20
        end},
        {timers, fun() ->
            {Pid, _} = Child = suspended(fun() -> erlang:send_after(400, self(), early), exit(lists:sort([check:next(), check:next()])) end),
            erlang:send_after(1, Pid, late),
            timer:sleep(450),
            Held = process_info(Pid, message_queue_len),
            erlang:resume_process(Pid),
            {Held, await(Child)}
        end}
    ]).

suspended(Fun) ->
    {Pid, _} = Child = spawn_monitor(Fun),
    suspend_when_waiting(Pid),
    Child.

suspend_when_waiting(Pid) ->
    case process_info(Pid, status) of
        {status, waiting} -> erlang:suspend_process(Pid);
        _ -> suspend_when_waiting(Pid)
    end.

now_ms() -> erlang:monotonic_time(millisecond).
