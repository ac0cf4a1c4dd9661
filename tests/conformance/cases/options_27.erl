%% What OTP 27 added to ETS, process information and halting.
%% since: 27
-module(options_27).
-export([main/0]).

main() ->
    check:run([
        {ordered_walk, fun() ->
            Table = filled(ordered_set, [{2, b}, {1, a}, {3, c}]),
            [ets:first_lookup(Table), ets:last_lookup(Table), ets:next_lookup(Table, 1.5), ets:prev_lookup(Table, 2),
             ets:next_lookup(Table, 3), ets:prev_lookup(Table, 1)]
        end},
        {hashed_walk, fun(Type) ->
            Table = filled(Type, [{N rem 5, N} || N <- lists:seq(1, 12)]),
            lists:sort(walk(Table, ets:first_lookup(Table)))
        end, [set, bag, duplicate_bag]},
        {walk_corners, fun(Function, Arguments) -> with_cause(ets, Function, [filled(set, []) | Arguments]) end,
         [[first_lookup, []], [last_lookup, []], [next_lookup, [absent]], [prev_lookup, [absent]]]},
        {update_element, fun(Type, Key, Changes, Default) ->
            Table = filled(Type, [{k, 1}]),
            {with_cause(ets, update_element, [Table, Key, Changes, Default]), lists:sort(ets:tab2list(Table))}
        end, [[bag, k, {2, x}, {d, 0}] | [[set, Key, Changes, {d, 0}] || Key <- [k, new],
                                          Changes <- [{2, x}, [], {3, x}, {1, x}, {a, x}, x]]]},
        {label, fun() ->
            Before = process_info(self(), label),
            proc_lib:set_label({worker, 1}),
            {Before, process_info(self(), [label]), proc_lib:get_label(self())}
        end},
        {flush_timeout, fun(Timeout) -> with_cause(erlang, halt, [0, [{flush_timeout, Timeout}]]) end, [-1, soon, 1 bsl 70]},
        {coverage, fun(Function, Arguments) -> with_cause(code, Function, Arguments) end,
         [[get_coverage, [line, lists]], [get_coverage_mode, [absent]], [reset_coverage, [lists]], [set_coverage_mode, [x]]]}
    ]).

filled(Type, Objects) ->
    Table = ets:new(t, [Type]),
    ets:insert(Table, Objects),
    Table.

walk(_, '$end_of_table') -> [];
walk(Table, {Key, _} = Step) -> [Step | walk(Table, ets:next_lookup(Table, Key))].

with_cause(Module, Function, Arguments) ->
    try
        apply(Module, Function, Arguments)
    catch
        error:Reason:Stack -> {Reason, proplists:get_value(error_info, element(4, hd(Stack)))}
    end.
