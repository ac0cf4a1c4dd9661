%% What OTP 28 added to ETS, persistent terms and debugging.
%% since: 28
-module(options_28).
-export([main/0]).
-import(check, [await/1, drain/0]).

main() ->
    check:run([
        {silent_heir, fun(Create) ->
            Me = self(),
            Table = await(spawn_monitor(fun() -> exit(Create({heir, Me})) end)),
            {ets:info(Table, owner) =:= Me, drain()}
        end, [fun(Heir) -> ets:new(t, [Heir]) end, fun(Heir) -> Table = ets:new(t, []), ets:setopts(Table, Heir), Table end]},
        {bad_default, fun(Default) -> ets:update_element(ets:new(t, []), key, [], Default) end, [{}, atom]},
        {bad_heir, fun() -> ets:new(t, [{heir, nobody}]) end},
        {put_new, fun(Value) -> {persistent_term:put_new(?MODULE, Value), persistent_term:get(?MODULE)} end, [1, 1, 1.0, 2, [1]]},
        {unaligned, fun(Bits, Offset) ->
            Copy = erts_debug:unaligned_bitstring(Bits, Offset),
            {Copy, Copy =:= Bits, erlang:phash2(Copy), term_to_binary(Copy)}
        end, check:pairs([<<>>, <<1, 2, 5:3>>, binary:copy(<<"abc">>, 25), atom], [0, 1, 7, 8])},
        {debugger, fun(Function, Arguments) -> apply(erl_debugger, Function, Arguments) end,
         [[supported, []], [whereis, []], [instrumentations, []], [breakpoint, [lists, 1, true]], [register, [self()]]]},
        {debug_info, fun code:get_debug_info/1, [lists, absent, 1]},
        {third_parties, fun() -> lists:sort(maps:keys(erlang:system_info(embedded_3pps))) end}
    ]).
