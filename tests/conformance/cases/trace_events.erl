%% The events of a traced process, and the actions of match specifications.
-module(trace_events).
-export([main/0, probe/1]).

-import(check, [next/0]).

main() ->
    check:run([{action, fun action/2,
                [[[{message, {enable_trace, send}}], []], [[{message, {disable_trace, send}}], [send]],
                 [[{message, {enable_trace, other, send}}], []], [[{message, {disable_trace, other, send}}], []],
                 [[{message, {enable_trace, absent, send}}], []], [[{message, {enable_trace, nonsense}}], []],
                 [[{message, {enable_trace, {const, {tracer, a}}}}], []],
                 [[{message, {trace, [], [send]}}], []], [[{message, {trace, [], [send]}}], [send]],
                 [[{message, {trace, [send], [send]}}], []], [[{message, {trace, other, [], [procs]}}], []],
                 [[{message, {trace, absent, [], [procs]}}], []], [[{message, {trace, [], [nonsense]}}], []],
                 [[{silent, true}], []], [[{silent, false}], [silent]], [[{silent, neither}], [silent]],
                 [[{silent, neither}], []], [[{message, {silent, false}}], []], [[{message, {silent, neither}}], []],
                 [[{message, false}], []], [[{message, false}, {message, true}], []], [[{message, {message, 1}}], []],
                 [[{message, {return_trace}}], []], [[{return_trace}, {message, false}], []],
                 [[{return_trace}], [silent]], [[{message, {set_tcw, -1}}], []], [[{message, {set_tcw, 1 bsl 32}}], []],
                 [[{message, {set_seq_token, nonsense, 1}}], []], [[{message, {get_seq_token}}], []],
                 [[{message, {caller}}], [arity]], [[{message, {hd, []}}], []]]},
               {binary_loop, fun binary_loop/0},
               {timeouts, fun() -> events(['receive'], fun() -> receive after 0 -> ok end,
                                                                receive after 1 -> ok end,
                                                                receive never -> ok after 0 -> ok end,
                                                                receive never -> ok after 1 -> ok end end) end},
               {named_by_another, fun named_by_another/0},
               {name_at_exit, fun() -> events([procs], fun() -> register(traced, self()) end) end},
               {links, fun links/0},
               {linked_exit, fun linked_exit/2, check:pairs([true, false], [normal, why])},
               {sends, fun sends/0},
               {spawn_reply, fun() -> events(['receive'], fun() -> spawn_request(erlang, self, [], []), next() end) end},
               {dead_tracer, fun dead_tracer/0},
               {inheritance, fun inheritance/1,
                [[set_on_spawn], [set_on_first_spawn], [set_on_spawn, set_on_first_spawn], [set_on_link],
                 [set_on_first_link], [set_on_link, set_on_first_link]]}]).

probe(X) -> X.

start(Flags, Body) ->
    {Pid, _} = Process = spawn_monitor(fun() -> receive go -> Body() end end),
    idle(Pid),
    erlang:trace(Pid, true, Flags),
    Process.

idle(Pid) -> process_info(Pid, status) =:= {status, waiting} orelse (erlang:yield() andalso idle(Pid)).

finish({Pid, _} = Process) ->
    Pid ! go,
    check:await(Process),
    Delivered = erlang:trace_delivered(Pid),
    receive {trace_delivered, _, Delivered} -> ok end,
    [lists:nthtail(2, tuple_to_list(Event)) || Event <- check:drain(), element(1, Event) =:= trace].

events(Flags, Body) -> finish(start(Flags, Body)).

flags(Pid) -> lists:sort(element(2, erlang:trace_info(Pid, flags))).

action(Body, Flags) ->
    {Other, _} = Bystander = spawn_monitor(fun check:next/0),
    register(other, Other),
    erlang:trace_pattern({?MODULE, probe, 1}, [{'_', [], Body}], []),
    Table = ets:new(flags, [public]),
    Events = events([call | Flags], fun() -> ?MODULE:probe(1), ets:insert(Table, {flags(self()), flags(Other)}) end),
    exit(Other, kill),
    check:await(Bystander),
    {Events, ets:tab2list(Table), erlang:system_flag(trace_control_word, 0)}.

binary_loop() ->
    erlang:trace_pattern({?MODULE, sum, 2}, [{['$1', '_'], [{is_binary, '$1'}], [{message, {size, '$1'}}]}], [local]),
    events([call], fun() -> exit(sum(check:id(<<1, 2, 3>>), 0)) end).

sum(<<Byte, Rest/binary>>, Total) -> sum(Rest, Total + Byte);
sum(<<>>, Total) -> Total.

named_by_another() ->
    {Pid, _} = Process = start([procs], fun() -> ok end),
    register(traced, Pid),
    unregister(traced),
    finish(Process).

links() ->
    Other = spawn(fun check:next/0),
    {Dead, _} = Ended = spawn_monitor(fun() -> ok end),
    check:await(Ended),
    events([procs], fun() -> unlink(Other), link(Other), link(Other), unlink(Other), link(self()),
                             check:attempt(fun() -> link(Dead) end) end).

linked_exit(Traps, Reason) ->
    events([procs], fun() ->
                        process_flag(trap_exit, Traps),
                        spawn_link(erlang, exit, [Reason]),
                        until_unlinked()
                    end).

until_unlinked() -> process_info(self(), links) =:= {links, []} orelse (erlang:yield() andalso until_unlinked()).

sends() ->
    {Dead, _} = Ended = spawn_monitor(fun() -> ok end),
    check:await(Ended),
    events([send], fun() -> Dead ! 1, check:attempt(fun() -> absent ! 2 end), {absent, node()} ! 3,
                            make_ref() ! 4, alias() ! 5, register(traced, self()), traced ! 6, {traced, node()} ! 7 end).

dead_tracer() ->
    {Tracer, _} = Process = spawn_monitor(fun check:next/0),
    erlang:trace(self(), true, [procs, {tracer, Tracer}]),
    exit(Tracer, kill),
    check:await(Process),
    [erlang:trace_info(self(), Item) || Item <- [flags, tracer]].

inheritance(Flags) ->
    Body = fun() ->
               Children = [spawn_link(fun check:next/0) || _ <- [1, 2]],
               exit([flags(Pid) || Pid <- [self() | Children]])
           end,
    {Pid, _} = Process = start([call | Flags], Body),
    Pid ! go,
    check:await(Process).
