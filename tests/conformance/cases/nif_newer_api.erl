%% The NIF API of OTP 26 and later: UTF-8 text, and callbacks at unloading and at halt.
%% since: 26
-module(nif_newer_api).
-export([main/0]).
-import(check, [next/0]).

-define(LIBRARY, nif_newer_library).

main() ->
    check:compile_library(?FILE, "library", []),
    Code = stubs([{options, 0}, {from_bytes, 2}, {to_bytes, 2}, {measure, 1}, {outlast_halt, 1}]),
    load(Code),
    check:run([
        {options, fun ?LIBRARY:options/0},
        {from_bytes, fun ?LIBRARY:from_bytes/2,
         check:pairs([<<>>, <<"plain">>, <<"\x{e9}\x{3b1}"/utf8>>, <<255>>, binary:copy(<<"a">>, 256)], [latin1, utf8])},
        {to_bytes, fun ?LIBRARY:to_bytes/2,
         check:pairs([a, '\x{e9}', '\x{3b1}', '\x{3b1}\x{3b1}\x{3b1}', "", "\x{e9}", "a\x{3b1}", "\x{3b1}\x{3b1}\x{3b1}", "abcde",
                      "abcdef", [16#D800], [a], [$a | b], 1], [latin1, utf8])},
        {measure, fun ?LIBRARY:measure/1, [a, 1, {a, b}, [a, b]]},
        {traced, fun() ->
            Count = erlang:trace_pattern({?LIBRARY, from_bytes, 2}, [{'_', [], [{return_trace}]}], []),
            {Pid, _} = spawn_monitor(fun() -> next(), ?LIBRARY:from_bytes(<<"a">>, utf8) end),
            erlang:trace(Pid, true, [call]),
            Pid ! go,
            Events = [receive Event when element(3, Event) =:= What -> Event end || What <- [call, return_from]],
            {Count, Events, erlang:trace_pattern({?LIBRARY, from_bytes, 2}, false, []), ?LIBRARY:from_bytes(<<"b">>, utf8)}
        end},
        {unload, fun() ->
            register(nif_watcher, self()),
            code:delete(?LIBRARY),
            code:purge(?LIBRARY),
            next()
        end}
    ]),
    load(Code),
    spawn(?LIBRARY, outlast_halt, [self()]),
    receive started -> ok end,
    halt().

load(Code) ->
    {module, _} = code:load_binary(?LIBRARY, "", Code),
    ok = ?LIBRARY:load().

stubs(Functions) ->
    Load = {call, 1, {remote, 1, {atom, 1, erlang}, {atom, 1, load_nif}}, [{string, 1, "./library"}, {nil, 1}]},
    Stub = fun(Name, Arity, Body) -> {function, 1, Name, Arity, [{clause, 1, lists:duplicate(Arity, {var, 1, '_'}), [], [Body]}]} end,
    {ok, _, Code} = compile:forms([{attribute, 1, module, ?LIBRARY}, {attribute, 1, export, [{load, 0} | Functions]},
                                   Stub(load, 0, Load) | [Stub(Name, Arity, {atom, 1, stub}) || {Name, Arity} <- Functions]]),
    Code.
