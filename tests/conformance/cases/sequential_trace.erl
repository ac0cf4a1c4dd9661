%% Trace tokens: how they are set, which signals carry them, and what the system tracer hears.
-module(sequential_trace).
-export([main/0, echo/0, id/1]).
-import(check, [next/0]).

id(X) -> X.
token() -> seq_trace:get_token().
echo() -> receive {From, Message} -> From ! {Message, token()}, echo() end.

%% Runs `Body` with a token, given a process that echoes, and adds the tracer's events by serial.
traced(Body) -> traced([send, 'receive', print], Body).

traced(Flags, Body) ->
    fun() ->
        Echo = spawn(?MODULE, echo, []),
        Tracer = spawn(fun() -> receive {tell, To} -> To ! {events, check:drain()} end end),
        seq_trace:set_system_tracer(Tracer),
        [seq_trace:set_token(Flag, true) || Flag <- Flags],
        seq_trace:set_token(label, {job, <<"seven">>}),
        Result = Body(Echo),
        Last = seq_trace:set_token([]),
        Tracer = seq_trace:set_system_tracer(false),
        Tracer ! {tell, self()},
        Names = #{self() => self, Echo => echo},
        receive {events, Events} -> named({Result, Last, lists:sort([event(E) || E <- Events])}, Names) end
    end.

event({seq_trace, Label, Info}) -> {element(2, Info), element(1, Info), Label, Info};
event({seq_trace, Label, Info, Time}) -> {event({seq_trace, Label, Info}), shape(Time)}.

shape(Time) when is_tuple(Time) -> tuple_size(Time);
shape(Time) when is_integer(Time) -> integer.

named(Term, Names) when is_tuple(Term) -> list_to_tuple(named(tuple_to_list(Term), Names));
named([Head | Tail], Names) -> [named(Head, Names) | named(Tail, Names)];
named(Term, Names) -> maps:get(Term, Names, Term).

ask(To) -> To ! {self(), ping}, next().

%% Does something without the token, and takes that up again.
aside(Fun) -> Token = seq_trace:set_token([]), Result = Fun(), seq_trace:set_token(Token), Result.

main() ->
    Parts = [send, 'receive', print, timestamp, monotonic_timestamp, strict_monotonic_timestamp, label, serial, bad],
    check:run([
        {get_without, fun seq_trace:get_token/1, Parts},
        {set, fun(Part, Value) -> {seq_trace:set_token(Part, Value), seq_trace:get_token(Part), token()} end,
         check:pairs(Parts, [true, false, {3, 4}, {-1, a}])},
        {set_whole, fun(Value) -> erlang:seq_trace(sequential_trace_token, Value) end, [[], a]},
        {restore, fun() ->
             Echo = spawn(?MODULE, echo, []), {seq_trace:set_token({7, label, 5, self(), 2}), token(), ask(Echo)} end},
        {bad_tracer, fun(Tracer) -> erlang:system_flag(sequential_tracer, Tracer) end, [a, 1, true]},
        {print_without, fun() -> {erlang:seq_trace_print(a), erlang:seq_trace_print(0, a)} end},
        {round_trips, traced(fun(Echo) -> [ask(Echo), ask(Echo)] end)},
        {flags, fun(Flags) -> (traced(Flags, fun(Echo) -> seq_trace:print(a), ask(Echo) end))() end,
         [[], [send], ['receive'], [print, timestamp], [print, monotonic_timestamp],
          [print, strict_monotonic_timestamp], [print, timestamp, monotonic_timestamp, strict_monotonic_timestamp]]},
        {print, traced(fun(_) -> [erlang:seq_trace_print(L, L) || L <- [{job, <<"seven">>}, 7]] end)},
        {by_name, traced(fun(Echo) -> register(echoing, Echo), {ask(echoing), ask({echoing, node()})} end)},
        {by_alias, traced(fun(_) -> alias() ! hello, next() end)},
        {to_self, traced(fun(_) -> self() ! hello, next() end)},
        {plain_message_clears, traced(fun(_) -> aside(fun() -> self() ! plain end), next() end)},
        {skipped_message_waits, traced(fun(_) -> aside(fun() -> self() ! a end), self() ! b, receive b -> b end end)},
        {timeout_keeps, traced(fun(_) -> receive after 1 -> token() end end)},
        {timer_keeps, traced(fun(_) -> erlang:send_after(1, self(), tick), next() end)},
        {down_keeps, traced(fun(Echo) -> monitor(process, Echo), aside(fun() -> exit(Echo, kill) end), next() end)},
        {exit_signal, traced(fun(_) -> process_flag(trap_exit, true), exit(self(), why), next() end)},
        {plain_exit, traced(fun(Echo) ->
             process_flag(trap_exit, true), link(Echo), aside(fun() -> exit(Echo, why) end), next() end)},
        {passed_exit, traced(fun(Echo) -> process_flag(trap_exit, true), link(Echo), exit(Echo, why), next() end)},
        {linked_exit, traced(fun(_) ->
             process_flag(trap_exit, true),
             aside(fun() -> spawn_link(fun() -> receive Why -> exit(Why) end end) end) ! why, next() end)},
        {spawn, traced([], fun(_) -> process_info(spawn(?MODULE, echo, []), sequential_trace_token) end)},
        {spawn_keeps, traced(fun(_) -> spawn_opt(?MODULE, echo, [], [link, {priority, high}]), token() end)},
        {spawn_request, traced([], fun(_) -> spawn_request(?MODULE, echo, [], [{reply_tag, t}]), next() end)},
        {info_of_other, traced([], fun(Echo) -> ask(Echo), process_info(Echo, sequential_trace_token) end)},
        {reset, traced([], fun(Echo) ->
             ask(Echo), self() ! queued, seq_trace:reset_trace(),
             {token(), process_info(Echo, sequential_trace_token), next(), token()} end)},
        {dead_tracer, fun() ->
             {Tracer, _} = Monitor = spawn_monitor(fun() -> next() end),
             seq_trace:set_system_tracer(Tracer), Tracer ! stop, check:await(Monitor), seq_trace:get_system_tracer() end},
        {match_specification, fun() ->
             Self = self(),
             Body = [{set_seq_token, label, 9}, {message, {{{is_seq_trace}, {get_seq_token}}}}],
             erlang:trace_pattern({?MODULE, id, 1}, [{'_', [], Body}], []),
             Caller = spawn(fun() -> next(), ?MODULE:id(1), Self ! token() end),
             erlang:trace(Caller, true, [call]), Caller ! go, [next(), next()] end}]).
