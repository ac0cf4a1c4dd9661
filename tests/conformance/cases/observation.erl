%% The system monitor and profiler, and what erts_debug and ets say about memory.
-module(observation).
-export([main/0]).
-import(check, [await/1, id/1, next/0]).

main() ->
    check:run([
        {large_heap, fun() ->
            undefined = erlang:system_monitor(self(), [{large_heap, 100000}]),
            Pid = spawn(fun() -> L = lists:seq(1, id(200000)), garbage_collect(), id(L) end),
            Info = receive {monitor, Pid, large_heap, Figures} -> Figures end,
            {erlang:system_monitor(undefined), lists:keymember(heap_size, 1, Info), erlang:system_monitor()}
        end},
        {monitor_options, fun(Pid, Options) -> erlang:system_monitor(Pid, Options) end, [[x, [busy_port]], [self(), [x]], [self(), [{long_gc, -1}]]]},
        {runnable_processes, fun() ->
            Me = self(),
            Pid = spawn(fun() -> Me ! ready, next(), next() end),
            ready = next(),
            erlang:system_profile(Me, [runnable_procs]),
            Pid ! wake,
            Seen = receive {profile, Pid, inactive, _, {_, _, _}} -> inactive end,
            {Seen, erlang:system_profile(undefined, [])}
        end},
        {shared_size, fun() -> M = maps:from_keys(lists:seq(1, id(99)), x), erts_debug:size([M, M]) < erts_debug:flat_size([M, M]) end},
        {table_binaries, fun() ->
            Own = ets:new(t, [private]),
            ets:insert(Own, {k, binary:copy(<<1>>, 999)}),
            Sizes = fun() -> exit([[Size || {_, Size, _} <- Info] || Info <- [ets:info(Own, binary), erts_internal:ets_info_binary(Own)]]) end,
            await(spawn_monitor(Sizes))
        end},
        {display, fun erlang:process_display/2, [[self(), backtrace], [self(), x], [x, backtrace]]},
        {settings, fun() -> {error_logger:warning_map(), erts_internal:system_check(schedulers)} end}
    ]).
