%% Trace sessions: independent tracers of one process or function, and what is left when they end.
%% since: 27
-module(trace_sessions).
-export([main/0, outer/1]).
-import(check, [await/1, drain/0, id/1, next/0]).

-define(INNER, {?MODULE, inner, 1}).

outer(X) -> {inner(X)}.
inner(X) -> 10 div X.

main() ->
    check:run([
        {independent, fun() ->
            [A, B] = Sessions = [session(a, collector()), session(b, collector())],
            trace:function(A, ?INNER, [{'_', [], [{exception_trace}]}], [local]),
            trace:function(B, ?INNER, [{[2], [], [{return_trace}, {message, two}]}], [local]),
            trace:function(B, {?MODULE, outer, 1}, true, []),
            run([{A, [call, 'receive']}, {B, [call, arity, procs]}],
                fun() -> outer(id(1)), ?MODULE:outer(2), check:attempt(fun() -> outer(id(0)) end) end),
            [finish(Session) || Session <- Sessions]
        end},
        {local_and_global, fun() ->
            [A, B] = Sessions = [session(a, collector()), session(b, collector())],
            trace:function(A, {?MODULE, outer, 1}, true, [local]),
            trace:function(B, {?MODULE, outer, 1}, true, [global]),
            run([{A, [call]}, {B, [call]}], fun() -> outer(id(1)), ?MODULE:outer(2) end),
            [finish(Session) || Session <- Sessions]
        end},
        {return_to_handler, fun() ->
            Session = session(a, collector()),
            trace:function(Session, ?INNER, true, [local]),
            run([{Session, [call, return_to]}], fun() -> {check:attempt(fun() -> outer(id(0)) end)} end),
            finish(Session)
        end},
        {beside_legacy, fun() ->
            Session = session(a, collector()),
            Pid = spawn_link(fun check:next/0),
            {erlang:trace(Pid, true, [send]), trace:process(Session, Pid, true, [procs]), erlang:trace_info(Pid, flags),
             trace:info(Session, Pid, flags), names(Pid), names(all), trace:session_destroy(Session), names(Pid), names(all)}
        end},
        {inherited, fun(Flags) ->
            Session = session(a, collector()),
            run([{Session, [procs | Flags]}], fun() -> [await(spawn_monitor(fun() -> ok end)) || _ <- [1, 2]] end),
            lists:sort([element(1, Event) || Event <- finish(Session)])
        end, [[], [set_on_spawn], [set_on_first_spawn]]},
        {new_processes, fun() ->
            Session = session(a, collector()),
            {trace:process(Session, new, true, [send]), trace:info(Session, new, flags), names(new),
             trace:info(Session, spawn_link(fun check:next/0), flags), trace:session_destroy(Session), names(new)}
        end},
        {destroyed, fun() ->
            Session = session(a, collector()),
            trace:function(Session, ?INNER, true, [call_count]),
            {names(?INNER), trace:session_destroy(Session), trace:session_destroy(Session), names(?INNER),
             with_cause(process, [Session, self(), true, [call]]), with_cause(function, [Session, ?INNER, true, []]),
             with_cause(info, [Session, self(), flags])}
        end},
        {collected, fun() ->
            Me = self(),
            await(spawn_monitor(fun() ->
                Session = trace:session_create(brief, Me, []),
                trace:function(Session, ?INNER, true, [local]),
                trace:process(Session, Me, true, [send])
            end)),
            until(fun() -> {names(all), names(?INNER), names(Me)} =:= {[legacy], [], []} end)
        end},
        {weak_handle, fun() ->
            {_, Weak} = Session = session(a, collector()),
            {trace:process(Weak, self(), false, [all]), [Weak] =:= trace:session_info(all) -- [{legacy, default}],
             trace:session_destroy(Weak), trace:session_destroy(Session), with_cause(session_destroy, [Weak])}
        end},
        {create, fun(Arguments) -> with_cause(session_create, Arguments) end,
         [["name", self(), []], [a, nobody, []], [a, self(), [x]], [a, self(), x]]},
        {misuse, fun(Function, Arguments) ->
            Session = session(a, collector()),
            Outcome = with_cause(Function, [Session | Arguments]),
            trace:session_destroy(Session),
            Outcome
        end, [[process, [new, true, [x]]], [process, [x, true, [call]]], [process, [new, x, [call]]],
              [process, [new, true, [call, {tracer, self()}]]], [function, [?INNER, true, [x]]], [function, [?INNER, [x], []]],
              [function, [?INNER, true, [global, local]]], [function, [?INNER, true, [{meta, self()}]]], [function, [x, true, []]],
              [function, [?INNER, [{'_', [], []}], [call_count]]], [function, [?INNER, pause, [local]]],
              [info, [x, flags]], [send, [[x], []]], [send, [true, [local]]], [port, [new, false, [all]]],
              [system, [x, 1]], [system, [long_gc, x]]]},
        {no_session, fun(Handle) -> [with_cause(session_destroy, [Handle]), with_cause(process, [Handle, new, true, [call]])] end,
         [x, make_ref(), {a, 1}]},
        {unknown_subject, fun(What) -> with_cause(session_info, [What]) end, [x, {absent, f, 0}, on_load, send, 'receive']},
        {tprof, fun(Type) ->
            {_, {Type, Rows}} = tprof:profile(fun() -> [outer(id(N)) || N <- lists:seq(1, 9)] end,
                                              #{type => Type, report => return, pattern => [?INNER, {?MODULE, outer, 1}]}),
            lists:sort([{Name, Calls, Type =:= call_memory andalso Words} || {_, Name, _, [{_, Calls, Words}]} <- Rows])
        end, [call_count, call_time, call_memory]},
        {dbg, fun() ->
            Me = self(),
            {ok, _} = dbg:tracer(process, {fun(Event, none) -> Me ! Event, none end, none}),
            {ok, _} = dbg:p(all, [c]),
            {ok, _} = dbg:tpl(?INNER, x),
            outer(id(5)),
            {next(), next(), dbg:stop()}
        end}
    ]).

session(Name, Tracer) -> trace:session_create(Name, Tracer, []).

collector() ->
    spawn(fun() -> receive {report, To} -> To ! {events, drain()} end end).

run(Tracing, Fun) ->
    {Pid, _} = Child = spawn_monitor(fun() -> receive go -> Fun() end end),
    [1 = trace:process(Session, Pid, true, Flags) || {Session, Flags} <- Tracing],
    Pid ! go,
    await(Child).

%% Ends a session, and gives what its collector has heard.
finish(Session) ->
    Ref = trace:delivered(Session, all),
    receive {trace_delivered, all, Ref} -> ok end,
    trace:process(Session, self(), true, [arity]),
    {tracer, Collector} = trace:info(Session, self(), tracer),
    true = trace:session_destroy(Session),
    Collector ! {report, self()},
    receive {events, Events} -> [list_to_tuple(lists:nthtail(2, tuple_to_list(Event))) || Event <- Events] end.

names(What) -> lists:sort([Name || {Name, _} <- trace:session_info(What)]).

until(Condition) -> Condition() orelse begin timer:sleep(1), until(Condition) end.

with_cause(Function, Arguments) ->
    try
        apply(trace, Function, Arguments)
    catch
        error:Reason:Stack -> {Reason, maps:get(cause, proplists:get_value(error_info, element(4, hd(Stack)), #{}), none)}
    end.
