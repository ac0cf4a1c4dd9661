%% SIGWINCH and SIGCONT become events of erl_signal_server.
%% since: 28
-module(terminal_signals).
-export([main/0, init/1, handle_event/2]).

main() ->
    check:run([{event, fun event/2, [[sigwinch, "WINCH"], [sigcont, "CONT"]]}]).

event(Signal, Name) ->
    ok = gen_event:add_sup_handler(erl_signal_server, {?MODULE, Signal}, self()),
    ok = os:set_signal(Signal, handle),
    "" = os:cmd("kill -" ++ Name ++ " " ++ os:getpid()),
    receive {event, Event} -> Event end.

init(Pid) -> {ok, Pid}.

handle_event(Event, Pid) ->
    Pid ! {event, Event},
    {ok, Pid}.
