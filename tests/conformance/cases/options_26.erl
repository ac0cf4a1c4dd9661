%% What OTP 26 added to maps, ETS, match specifications, process flags and system information.
%% since: 26
-module(options_26).
-export([main/0]).
-import(check, [await/1, id/1]).

main() ->
    check:run([
        {ordered_iterator, fun(Size, Order) ->
            Map = maps:from_keys([a, 1.0, {} | lists:seq(1, Size)], x),
            [Key || {Key, x} <- maps:to_list(maps:iterator(Map, Order))]
        end, check:pairs([0, 29, 70], [ordered, reversed])},
        {key_cursor, fun(Keys, Mode) -> erts_internal:map_next(Keys, #{a => 1, b => 2}, Mode) end,
         check:pairs([[], [b, a], [a, c], [a | b], -1], [iterator]) ++ [[[a], []]]},
        {lookup_element, fun(Type, Key, Position) ->
            Table = ets:new(t, [Type]),
            ets:insert(Table, [{k, 1}, {k, 2}, {k, 3}]),
            ets:lookup_element(Table, Key, Position, default)
        end, [[Type, Key, Position] || Type <- [set, bag, duplicate_bag], Key <- [k, other], Position <- [0, 2, 3]]},
        {match_functions, fun(Call) -> ets:test_ms({1.5, {a, b}, <<1:1>>}, [{{'$1', '$2', '$3'}, [], [Call]}]) end,
         [{min, '$1', 1}, {max, '$1', '$2'}, {ceil, '$1'}, {floor, '$1'}, {floor, a}, {tuple_size, '$2'}, {tuple_size, 1},
          {is_function, '$1', 1}, {is_boolean, true}, {is_bitstring, '$3'}, {is_integer, 1, 0, 2}, {current_stacktrace}]},
        {stack_action, fun(Depth) ->
            erlang:match_spec_test([], [{'_', [], [{message, {length, {current_stacktrace, Depth}}}]}], trace)
        end, [0, 1, -1, a]},
        {dictionary_key, fun(Request) ->
            Me = self(),
            put({key}, [value]),
            {process_info(Me, Request), await(spawn_monitor(fun() -> exit(process_info(Me, Request)) end))}
        end, [{dictionary, {key}}, [{dictionary, other}, trap_exit], {dictionary, a, b}]},
        {sensitive_key, fun() -> put(k, v), process_flag(sensitive, true), process_info(self(), {dictionary, k}) end},
        {async_dist_flag, fun(Value) -> {process_flag(async_dist, Value), process_info(self(), async_dist)} end, [true, false, 1]},
        {async_dist_option, fun(Value) ->
            await(spawn_opt(fun() -> exit(process_info(self(), async_dist)) end, [monitor, {async_dist, Value}]))
        end, [true, false, 1]},
        {binaries_in_limit, fun(Counted) ->
            Limit = #{size => 100000, error_logger => false, include_shared_binaries => Counted},
            Hoard = fun() ->
                Binary = binary:copy(<<1>>, id(2000000)),
                garbage_collect(),
                exit({byte_size(id(Binary)), process_info(self(), max_heap_size)})
            end,
            await(spawn_opt(Hoard, [monitor, {max_heap_size, Limit}]))
        end, [true, false, 1]},
        {system_info, fun erlang:system_info/1,
         [async_dist, compat_rel, nif_version, time_warp_mode, time_offset, max_heap_size, halt_flush_timeout]},
        {finalize, fun() -> erlang:system_flag(time_offset, finalize) end},
        {max_integer, fun() -> Max = erlang:system_info(max_integer), {Max bsr 4194200, check:attempt(fun() -> Max + 1 end)} end}
    ]).
