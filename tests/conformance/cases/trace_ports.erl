%% dbg's file and IP trace ports, and the tools that need them.
-module(trace_ports).
-export([main/0, step/1]).

main() ->
    show(file, through_file("plain.trc", 3)),
    Wrapped = through_file({"wrapped", wrap, ".trc", 300, 3}, 100),
    show(wrapped, {lists:last(Wrapped), Wrapped =:= lists:seq(hd(Wrapped), 100), hd(Wrapped) > 50,
                   length(filelib:wildcard("wrapped*.trc"))}),
    show(ip, through_socket()),
    show(unwritable, element(1, catch (dbg:trace_port(file, "absent/file"))())),
    3 = fprof:apply(?MODULE, step, [3]),
    show(system_information, system_information:to_file("system.txt")),
    show(fprof, filelib:file_size("fprof.trace") > 0).

step(N) -> N.

show(What, Value) -> io:format("~w: ~w~n", [What, Value]).

through_file(Where, Count) ->
    {ok, _} = dbg:tracer(port, dbg:trace_port(file, Where)),
    take_steps(Count),
    ok = dbg:flush_trace_port(),
    dbg:stop(),
    read(file, Where),
    steps().

through_socket() ->
    {ok, _} = dbg:tracer(port, dbg:trace_port(ip, {0, 10})),
    {ok, Port} = dbg:trace_port_control(get_listen_port),
    take_steps(5),
    read(ip, {"127.0.0.1", Port}),
    Steps = [receive {read, {trace, _, call, {_, step, [N]}}} -> N end || _ <- lists:seq(1, 5)],
    dbg:stop(),
    Steps.

take_steps(Count) ->
    {Pid, Monitor} = spawn_monitor(fun() -> receive go -> [?MODULE:step(N) || N <- lists:seq(1, Count)] end end),
    {ok, _} = dbg:p(Pid, call),
    {ok, _} = dbg:tp(?MODULE, step, []),
    Pid ! go,
    receive {'DOWN', Monitor, _, _, _} -> ok end,
    dbg:ctp(?MODULE).

read(Kind, Where) ->
    dbg:trace_client(Kind, Where, {fun(Message, Reader) -> Reader ! {read, Message}, Reader end, self()}).

steps() ->
    receive
        {read, end_of_trace} -> [];
        {read, {trace, _, call, {_, step, [N]}}} -> [N | steps()]
    end.
