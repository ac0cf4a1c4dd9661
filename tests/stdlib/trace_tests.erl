%% modes: off eager tiers stress
-module(trace_tests).
-include_lib("eunit/include/eunit.hrl").
-export([outer/1, count/1]).

outer(X) -> {inner(X)}.
inner(X) -> 10 div X.
look_up(Table) -> {ets:lookup(Table, key)}.
count(0) -> done;
count(N) -> outer(N), count(N - 1).

%% The trace messages of running Fun, without their tag and pid.
traced(Flags, Fun) ->
    {Pid, Ref} = spawn_monitor(fun() -> receive go -> Fun() end end),
    1 = erlang:trace(Pid, true, Flags),
    Pid ! go,
    receive {'DOWN', Ref, _, _, _} -> ok end,
    [erlang:trace_pattern({?MODULE, '_', '_'}, false, [Kind]) || Kind <- [local, global]],
    events().

events() ->
    receive Event when element(1, Event) =:= trace -> [list_to_tuple(tl(tl(tuple_to_list(Event)))) | events()]
    after 0 -> []
    end.

messages_and_exits_are_traced_test() ->
    Sink = spawn_link(fun() -> receive _ -> ok end end),
    ?assertEqual([{'receive', go}, {send, hello, Sink}, {exit, bye}],
                 traced([send, 'receive', procs], fun() -> Sink ! hello, exit(bye) end)).

a_local_pattern_reaches_a_function_that_was_inlined_test() ->
    count(5000),
    1 = erlang:trace_pattern({?MODULE, inner, 1}, [{'_', [], [{return_trace}]}], [local]),
    ?assertEqual([{call, {?MODULE, inner, [1]}}, {return_from, {?MODULE, inner, 1}, 10}],
                 traced([call], fun() -> count(1) end)).

a_global_pattern_sees_only_calls_that_name_the_module_test() ->
    1 = erlang:trace_pattern({?MODULE, outer, 1}, true, []),
    ?assertEqual({traced, global}, erlang:trace_info({?MODULE, outer, 1}, traced)),
    ?assertEqual([{call, {?MODULE, outer, [2]}}], traced([call], fun() -> count(1), ?MODULE:outer(2) end)).

a_match_specification_selects_calls_and_reports_exceptions_test() ->
    erlang:trace_pattern({?MODULE, inner, 1}, [{[0], [], [{exception_trace}, {message, {caller}}]}], [local]),
    ?assertEqual([{call, {?MODULE, inner, [0]}, {?MODULE, outer, 1}},
                  {exception_from, {?MODULE, inner, 1}, {error, badarith}}],
                 traced([call], fun() -> [catch outer(X) || X <- [1, 0]] end)).

a_built_in_function_is_traced_in_code_that_is_already_hot_test() ->
    Table = ets:new(table, [public]),
    [look_up(Table) || _ <- lists:seq(1, 5000)],
    1 = erlang:trace_pattern({ets, lookup, 2}, [{'_', [], [{exception_trace}, {message, {caller}}]}], []),
    Events = traced([call], fun() -> {[]} = look_up(Table), catch look_up(missing) end),
    ?assertEqual({traced, global}, erlang:trace_info({ets, lookup, 2}, traced)),
    1 = erlang:trace_pattern({ets, lookup, 2}, false, []),
    Caller = {?MODULE, look_up, 1},
    ?assertEqual([{call, {ets, lookup, [Table, key]}, Caller}, {return_from, {ets, lookup, 2}, []},
                  {call, {ets, lookup, [missing, key]}, Caller}, {exception_from, {ets, lookup, 2}, {error, badarg}}],
                 Events),
    ?assertEqual([], traced([call], fun() -> look_up(Table) end)).

built_in_functions_that_wait_or_call_on_work_while_traced_test() ->
    Work = fun() ->
        {ok, _} = file:read_file_info(".", [raw]),
        {[], 1} = {lists:seq(1, 200000) -- lists:seq(1, 200000), erlang:apply(fun inner/1, lists:seq(10, 10))},
        {current_function, _} = process_info(whereis(init), current_function),
        garbage_collect()
    end,
    Modules = [erlang, erts_internal, prim_file],
    [erlang:trace_pattern({Module, '_', '_'}, [{'_', [], [{return_trace}]}], [local]) || Module <- Modules],
    Events = traced([call, arity], Work),
    [erlang:trace_pattern({Module, '_', '_'}, false, [local]) || Module <- Modules],
    ?assert(lists:member({return_from, {erlang, '--', 2}, []}, Events)),
    ?assertEqual(lists:sort([Mfa || {call, Mfa} <- Events]), lists:sort([Mfa || {return_from, Mfa, _} <- Events])),
    ?assert(lists:member({return_from, {erlang, garbage_collect, 0}, true}, Events)).

blocking_the_schedulers_makes_processes_take_turns_until_the_blocker_exits_test() ->
    Counter = atomics:new(1, []),
    Spinner = spawn(fun Spin() -> atomics:add(Counter, 1, 1), Spin() end),
    IsStill = fun() -> erlang:yield(), Before = atomics:get(Counter, 1), atomics:get(Counter, 1) =:= Before end,
    {_, Ref} = spawn_monitor(fun() ->
        blocked = erlang:system_flag(multi_scheduling, block),
        exit(lists:usort([IsStill() || _ <- lists:seq(1, 50)]))
    end),
    receive {'DOWN', Ref, _, _, Outcomes} -> ?assertEqual([true], Outcomes) end,
    exit(Spinner, kill),
    ?assertEqual(enabled, erlang:system_info(multi_scheduling)).

calls_are_counted_test() ->
    erlang:trace_pattern({?MODULE, inner, 1}, true, [call_count]),
    count(700),
    ?assertEqual({call_count, 700}, erlang:trace_info({?MODULE, inner, 1}, call_count)),
    erlang:trace_pattern({?MODULE, inner, 1}, false, [call_count]).

dbg_reports_calls_test() ->
    Me = self(),
    {ok, _} = dbg:tracer(process, {fun(Event, none) -> Me ! {seen, Event}, none end, none}),
    {ok, _} = dbg:p(Me, [c]),
    {ok, _} = dbg:tpl(?MODULE, inner, x),
    {2} = ?MODULE:outer(5),
    Events = [receive {seen, Event} -> Event end || _ <- [call, return]],
    ok = dbg:stop(),
    ?assertEqual([{trace, Me, call, {?MODULE, inner, [5]}}, {trace, Me, return_from, {?MODULE, inner, 1}, 2}], Events).
