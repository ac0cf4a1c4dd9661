%% The kinds of tracing that need no session: measurements, meta tracers, patterns for new code, filters and scheduling.
-module(trace_kinds).
-export([main/0]).
-import(check, [await/1, drain/0, id/1, next/0]).

-define(INNER, {?MODULE, inner, 1}).

outer(X) -> {inner(X)}.
inner(X) -> 10 div X.
tail(X) -> inner(X).
count_down(0) -> process_info(self(), stack_size);
count_down(N) -> count_down(N - 1).

main() ->
    check:run([
        {call_time, fun() ->
            erlang:trace_pattern(?INNER, true, [call_time]),
            Calls = fun() -> [Count || {_, Count, _, _} <- element(2, erlang:trace_info(?INNER, call_time))] end,
            Work = fun() -> [check:attempt(fun() -> outer(N) end) || N <- id([1, 0, 2])] end,
            [begin erlang:trace_pattern(?INNER, Command, [call_time]), traced(Flags, Work), Calls() end
             || {Command, Flags} <- [{true, [call]}, {pause, [call]}, {restart, [send]}, {restart, [call, silent]}]]
        end},
        {waiting_is_free, fun() ->
            timer:sleep(0),
            erlang:trace_pattern({timer, sleep, 1}, true, [call_time]),
            traced([call], fun() -> timer:sleep(200) end),
            {call_time, [{_, 1, 0, Microseconds}]} = erlang:trace_info({timer, sleep, 1}, call_time),
            {Microseconds < 190000, erlang:trace_pattern({timer, sleep, 1}, false, [call_time])}
        end},
        {loops_stay_flat, fun(Kind, Flags) ->
            erlang:trace_pattern({?MODULE, count_down, 1}, true, [Kind]),
            Events = traced([call, silent | Flags], fun() -> {stack_size, Words} = count_down(id(3000)), exit(Words < 100) end),
            erlang:trace_pattern({?MODULE, count_down, 1}, false, [Kind]),
            Events
        end, [[call_time, [procs]], [local, [procs, return_to]]]},
        {described, fun(Specification, Flags) ->
            clear(),
            Count = erlang:trace_pattern(?INNER, Specification, Flags),
            {Count, erlang:trace_info(?INNER, all)}
        end, [[true, [call_time]], [true, [call_count, local]], [[{[1], [], []}], [meta]], [true, [meta, local]], [pause, [call_time]],
              [restart, [call_count]], [true, [global, call_time]], [true, [call_memory]], [false, [local]]]},
        {meta, fun() ->
            clear(),
            erlang:trace_pattern(?INNER, [{'_', [], [{exception_trace}]}], [meta]),
            await(spawn_monitor(fun() -> outer(id(5)), check:attempt(fun() -> outer(id(0)) end) end)),
            [erlang:delete_element(tuple_size(Event), Event) || Event <- events()]
        end},
        {return_to, fun() ->
            clear(),
            [erlang:trace_pattern({?MODULE, Name, 1}, true, [local]) || Name <- [inner, tail]],
            traced([call, return_to, arity], fun() -> {outer(id(1)), tail(id(2))} end)
        end},
        {on_load, fun(Flags) ->
            code:delete(digraph_utils),
            code:purge(digraph_utils),
            Count = erlang:trace_pattern(on_load, true, Flags),
            Setting = erlang:trace_info(on_load, all),
            {module, _} = code:ensure_loaded(digraph_utils),
            erlang:trace_pattern(on_load, false, Flags),
            {Count, Setting, erlang:trace_info({digraph_utils, loop_vertices, 1}, all), erlang:trace_info(on_load, all)}
        end, [[], [local], [call_count], [call_time]]},
        {filters, fun(Event, Specification) ->
            Count = erlang:trace_pattern(Event, Specification, []),
            Setting = erlang:trace_info(Event, match_spec),
            Events = traced([Event], fun() -> [begin self() ! N, next() end || N <- [1, 2]] end),
            erlang:trace_pattern(Event, true, []),
            {Count, Setting, Events}
        end, [[send, false], [send, [{['_', 2], [], [{message, two}]}]], [send, [{['$1', 1], [{'==', '$1', {self}}], []}]],
              ['receive', false], ['receive', [{['$1', '$2', 1], [], [{message, {{{'==', '$1', {node}}, {'==', '$2', {self}}}}}]}]]]},
        {actions, fun(Action) ->
            erlang:trace_pattern(?INNER, [{'_', [], [Action]}], [local]),
            traced([call], fun() -> self() ! outer(id(1)) end)
        end, [{message, {caller_line}}, {silent, true}, {enable_trace, send}, {enable_trace, {self}, procs}, {trace, [call], [send]}]},
        {running, fun() ->
            {Pid, _} = Child = spawn_monitor(fun() -> next(), next() end),
            1 = erlang:trace(Pid, true, [running]),
            [begin until_waiting(Pid), Pid ! Step end || Step <- [first, second]],
            await(Child),
            Events = events(),
            [lists:member({Way, {check, next, 0}}, Events) || Way <- [in, out]]
        end},
        {collections, fun() ->
            Events = traced([garbage_collection], fun erlang:garbage_collect/0),
            lists:usort([{What, lists:keymember(heap_size, 1, Figures)} || {What, Figures} <- Events, What < gc_minor])
        end},
        {stamps, fun(Flags) ->
            [[is_integer(Part) orelse tuple_size(Part) || Part <- lists:nthtail(2, tuple_to_list(Event))]
             || Event <- traced([procs | Flags], fun() -> ok end)]
        end, [[timestamp], [monotonic_timestamp], [strict_monotonic_timestamp], [scheduler_id, timestamp]]},
        {all_flags, fun() ->
            Pid = spawn_link(fun check:next/0),
            erlang:trace(Pid, true, [all]),
            lists:sort(element(2, erlang:trace_info(Pid, flags)))
        end},
        {multi_scheduling, fun(Block, Unblock) ->
            Flag = fun(Command) -> erlang:system_flag(multi_scheduling, Command) end,
            Blockers = fun() -> [erlang:system_info(Item) || Item <- [multi_scheduling_blockers, normal_multi_scheduling_blockers]] end,
            {Flag(Block), Flag(Block), Flag(Unblock), Blockers(), await(spawn_monitor(fun() -> ok end)), Flag(Unblock), Blockers()}
        end, [[block, unblock], [block_normal, unblock_normal], [x, x]]},
        {eprof, fun() -> clear(), eprof:profile([], fun() -> outer(id(5)) end, ?INNER) end}
    ]).

until_waiting(Pid) ->
    process_info(Pid, [status, message_queue_len]) =:= [{status, waiting}, {message_queue_len, 0}] orelse until_waiting(Pid).

clear() ->
    Kinds = [local, meta, call_count, call_time, call_memory],
    [check:attempt(fun() -> erlang:trace_pattern({?MODULE, '_', '_'}, false, [Kind]) end) || Kind <- Kinds].

traced(Flags, Fun) ->
    {Pid, _} = Child = spawn_monitor(fun() -> receive go -> Fun() end end),
    1 = erlang:trace(Pid, true, Flags),
    Pid ! go,
    await(Child),
    events().

events() ->
    Ref = erlang:trace_delivered(all),
    receive {trace_delivered, all, Ref} -> ok end,
    [list_to_tuple(lists:nthtail(2, tuple_to_list(Event))) || Event <- drain()].
