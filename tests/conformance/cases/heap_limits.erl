%% What max_heap_size counts, and the node's defaults for the sizes of heaps.
-module(heap_limits).
-export([main/0]).
-import(check, [id/1, next/0, await/1, attempt/1]).

-define(LIMIT, {max_heap_size, #{size => 20000, error_logger => false}}).

main() ->
    check:run([
        {queued_mail, fun(Where) ->
            Hoard = fun() -> receive go -> garbage_collect(), exit(survived) end end,
            {Pid, _} = Hoarder = spawn_opt(Hoard, [monitor, ?LIMIT, {message_queue_data, Where}]),
            Message = lists:seq(1, 1000),
            [Pid ! Message || _ <- lists:seq(1, 50)],
            Pid ! go,
            await(Hoarder)
        end, [on_heap, off_heap]},
        {mail_that_was_read, fun() ->
            Echo = fun() -> [begin self() ! lists:seq(1, 100), next(), [] end || _ <- lists:seq(1, 500)], exit(survived) end,
            await(spawn_opt(Echo, [monitor, ?LIMIT]))
        end},
        {sizes_are_rounded, fun(Flag, Words) ->
            process_flag(Flag, Words),
            {process_flag(Flag, 0), process_info(self(), Flag), child_has(min_heap_size, [{Flag, Words}])}
        end, check:pairs([min_heap_size, min_bin_vheap_size], [0, 234, 50000, 900000])},
        {limit_below_the_minimum, fun(Options) -> child_has(max_heap_size, Options) end,
         [[{min_heap_size, 5000}, {max_heap_size, 3000}], [{max_heap_size, 3000}, {min_heap_size, 5000}]]},
        {default_minimum, fun(Flag, Words) ->
            with_default(Flag, Words, fun() -> {erlang:system_info(Flag), child_has(Flag, []), child_has(Flag, [{Flag, 1}])} end)
        end, check:pairs([min_heap_size, min_bin_vheap_size], [1000, -1, a])},
        {default_limit, fun(Limit) ->
            with_default(max_heap_size, Limit, fun() ->
                {erlang:system_info(max_heap_size), erlang:system_info(garbage_collection), child_has(max_heap_size, []),
                 child_has(max_heap_size, [{max_heap_size, 0}]), process_info(self(), max_heap_size)}
            end)
        end, [1 bsl 30, #{size => 1 bsl 30, kill => false}, #{size => 0, error_logger => false}, 10, -1, #{kill => true}]},
        {default_limit_kills, fun() ->
            with_default(max_heap_size, #{size => 100000, error_logger => false},
                         fun() -> await(spawn_monitor(fun() -> put(k, lists:seq(1, id(200000))), garbage_collect() end)) end)
        end},
        {system_requests, fun(Limit) ->
            with_default(outstanding_system_requests_limit, Limit,
                         fun() -> erlang:system_info(outstanding_system_requests_limit) end)
        end, [7, 0, 1 bsl 27]}
    ]).

child_has(Item, Options) ->
    attempt(fun() -> await(spawn_opt(fun() -> exit(process_info(self(), Item)) end, [monitor | Options])) end).

with_default(Flag, Value, Fun) ->
    Before = erlang:system_flag(Flag, Value),
    try Fun() after erlang:system_flag(Flag, Before) end.
