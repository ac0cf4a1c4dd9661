%% Tracing a port, and OTP's tools that stand on tracing: ttb, the debugger and observer's back end.
-module(trace_tools).
-export([main/0, step/1]).

main() ->
    [io:format("~w: ~p~n", [Name, Tool()])
     || {Name, Tool} <- [{port, fun port/0}, {ttb, fun ttb/0}, {debugger, fun debugger/0}, {observer, fun observer/0}]].

step(N) -> N.

port() ->
    Main = self(),
    Tracer = spawn(fun() -> Main ! {events, events()} end),
    0 = erlang:trace(new_ports, true, [ports, send, 'receive', {tracer, Tracer}]),
    Port = open_port({spawn, "cat"}, [binary]),
    0 = erlang:trace(new_ports, false, [all]),
    Port ! {self(), {command, <<"a">>}},
    receive {Port, {data, _}} -> ok end,
    port_command(Port, <<"b">>),
    receive {Port, {data, _}} -> ok end,
    {flags, Flags} = erlang:trace_info(Port, flags),
    Refused = try erlang:trace(Port, true, [no_such_flag]) catch error:Why -> Why end,
    port_close(Port),
    receive {events, Events} -> {lists:sort(Flags), Refused, erlang:trace_info(Port, flags), Events} end.

events() ->
    receive
        {trace, _, closed, Reason} -> [{closed, Reason}];
        Event -> [anonymous(tl(tl(tuple_to_list(Event)))) | events()]
    end.

anonymous(Id) when is_pid(Id); is_port(Id) -> id;
anonymous(Tuple) when is_tuple(Tuple) -> list_to_tuple(anonymous(tuple_to_list(Tuple)));
anonymous(List) when is_list(List) -> [anonymous(Element) || Element <- List];
anonymous(Other) -> Other.

ttb() ->
    {ok, Nowhere} = file:open("/dev/null", [write]),
    Leader = group_leader(),
    group_leader(Nowhere, self()),  % ttb prints a path with the time in it
    {ok, _} = ttb:tracer(node(), [{file, "ttb"}]),
    {ok, _} = ttb:p(self(), call),
    {ok, _} = ttb:tp(?MODULE, step, []),
    [?MODULE:step(N) || N <- [1, 2, 3]],
    {stopped, Folder} = ttb:stop([return_fetch_dir]),
    group_leader(Leader, self()),
    Main = self(),
    Collect = fun(_, end_of_trace, _, Calls) -> Main ! {calls, lists:reverse(Calls)};
                 (_, Event, _, Calls) -> [element(4, Event) | Calls]
              end,
    ttb:format(Folder, [{handler, {Collect, []}}]),
    receive {calls, Calls} -> Calls end.

debugger() ->
    ok = file:write_file("debugged.erl", "-module(debugged).\n-export([f/1]).\nf(X) ->\nY = X + 1,\nY * 2.\n"),
    {ok, debugged} = compile:file("debugged.erl", [debug_info]),
    {module, debugged} = int:i(debugged),
    ok = int:break(debugged, 5),
    Main = self(),
    Pid = spawn(fun() -> Main ! {result, debugged:f(2)} end),
    Where = await_break(),
    ok = int:continue(Pid),
    receive {result, Result} -> int:n(debugged), {Where, Result, debugged:f(3)} end.

await_break() ->
    case int:snapshot() of
        [{_, _, break, Where}] -> Where;
        _ -> timer:sleep(10), await_break()
    end.

observer() ->
    observer_backend:etop_collect(self()),
    Etop = receive {_, Info} when element(1, Info) =:= etop_info -> collected end,
    Table = ets:new(watched, []),
    {Etop, lists:sort(proplists:get_keys(observer_backend:sys_info())),
     [Name || Row <- observer_backend:get_table_list(ets, []), {name, Name} <- Row, {id, Id} <- Row, Id =:= Table]}.
