%% Functions of erts_internal that are best said in terms of others; see plumbing.cpp.
-module(purlin_plumbing).
-export([process_display/2, group_leader/3, is_process_alive/2, request_system_task/4]).

-spec process_display(term(), term()) -> true | badarg | badopt.
process_display(Pid, backtrace) when is_pid(Pid), node(Pid) =:= node() ->
    case process_info(Pid, backtrace) of
        {backtrace, Text} -> erlang:display_string(unicode:characters_to_list(Text));
        undefined -> badarg
    end;
process_display(_, backtrace) -> badarg;
process_display(_, _) -> badopt.

-spec group_leader(pid(), pid(), reference()) -> ok.
group_leader(Leader, Pid, Ref) -> answer(Ref, erts_internal:group_leader(Leader, Pid)).

-spec is_process_alive(pid(), reference()) -> ok.
is_process_alive(Pid, Ref) -> answer(Ref, is_process_alive(Pid)).

-spec request_system_task(pid(), pid(), max | high | normal | low, tuple()) -> ok.
request_system_task(Requester, Pid, Priority, Request) ->
    Ref = make_ref(),
    ok = erts_internal:request_system_task(Pid, Priority, setelement(2, Request, Ref)),
    receive {Kind, Ref, Outcome} -> Requester ! {Kind, element(2, Request), Outcome} end,
    ok.

answer(Ref, Value) when is_reference(Ref) ->
    self() ! {Ref, Value},
    ok;
answer(_, _) ->
    error(badarg).
