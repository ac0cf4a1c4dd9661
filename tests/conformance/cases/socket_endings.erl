%% What the owner of a TCP socket sees when the connection ends.
-module(socket_endings).
-export([main/0]).

-import(check, [next/0, drain/0]).

-define(LOOPBACK, {127, 0, 0, 1}).

main() ->
    Endings = [[How, [{show_econnreset, Show}, {exit_on_close, Exit}]]
               || How <- [close, reset], Show <- [false, true], Exit <- [true, false]],
    check:run([{active, fun active/2, Endings},
               {passive, fun passive/2, Endings},
               {activated_late, fun activated_late/2, Endings},
               {send_after_reset, fun send_after_reset/1, [false, true]},
               {send_after_shutdown, fun send_after_shutdown/2, check:pairs([false, true], [false, true])},
               {oversized, fun oversized/2, check:pairs([false, true], [false, true])},
               {other_links, fun other_links/0},
               {blocked_sender, fun blocked_sender/1, [false, true]},
               {half_closed, fun half_closed/0},
               {packet_switches, fun packet_switches/1, [[http_bin], [raw, http_bin], [http], [httph_bin]]},
               {status, fun status/0}]).

pair(Options) ->
    process_flag(trap_exit, true),
    {ok, Listener} = gen_tcp:listen(0, [binary, {ip, ?LOOPBACK}, {active, false} | Options]),
    {ok, Port} = inet:port(Listener),
    {ok, Peer} = gen_tcp:connect(?LOOPBACK, Port, [binary, {active, false}]),
    {ok, Socket} = gen_tcp:accept(Listener),
    [unlink(Other) || Other <- [Listener, Peer]],
    gen_tcp:close(Listener),
    {Socket, Peer}.

hang_up(close, Peer) -> gen_tcp:close(Peer);
hang_up(reset, Peer) -> inet:setopts(Peer, [{linger, {true, 0}}]), gen_tcp:close(Peer).

until(Test) -> Test() orelse receive after 1 -> until(Test) end.

until_closed() ->
    case next() of
        {tcp_closed, _} = Last -> [Last];
        no_message -> [no_message];
        Other -> [Other | until_closed()]
    end.

%% Its DOWN follows whatever else a port sends as it ends.
ending(Socket, Monitor) ->
    case erlang:port_info(Socket, connected) of
        undefined -> receive {'DOWN', Monitor, _, _, Why} -> {ended, Why, drain()} end;
        _ -> {open, drain()}
    end.

active(How, Options) ->
    {Socket, Peer} = pair(Options),
    Monitor = monitor(port, Socket),
    ok = inet:setopts(Socket, [{active, true}]),
    hang_up(How, Peer),
    {until_closed(), ending(Socket, Monitor), gen_tcp:send(Socket, "x")}.

passive(How, Options) ->
    {Socket, Peer} = pair(Options),
    hang_up(How, Peer),
    {gen_tcp:recv(Socket, 0), gen_tcp:recv(Socket, 0), gen_tcp:send(Socket, "x"), drain()}.

activated_late(How, Options) ->
    {Socket, Peer} = pair(Options),
    Monitor = monitor(port, Socket),
    hang_up(How, Peer),
    {error, _} = gen_tcp:recv(Socket, 0),
    Set = inet:setopts(Socket, [{active, once}]),
    {Set, until_closed(), ending(Socket, Monitor)}.

send_after_reset(Show) ->
    {Socket, Peer} = pair([{show_econnreset, Show}]),
    hang_up(reset, Peer),
    until(fun() -> element(1, inet:peername(Socket)) =:= error end),
    [gen_tcp:send(Socket, "x"), gen_tcp:recv(Socket, 0), gen_tcp:recv(Socket, 0), gen_tcp:send(Socket, "x"), drain()].

send_after_shutdown(Show, Active) ->
    {Socket, _Peer} = pair([{show_econnreset, Show}]),
    Monitor = monitor(port, Socket),
    ok = inet:setopts(Socket, [{active, Active}]),
    ok = gen_tcp:shutdown(Socket, write),
    {gen_tcp:send(Socket, "x"), ending(Socket, Monitor)}.

oversized(Active, Exit) ->
    {Socket, Peer} = pair([{packet, 2}, {packet_size, 4}, {exit_on_close, Exit}]),
    Monitor = monitor(port, Socket),
    ok = inet:setopts(Socket, [{active, Active}]),
    ok = gen_tcp:send(Peer, <<9:16, "too long!">>),
    Seen = case Active of true -> until_closed(); false -> gen_tcp:recv(Socket, 0) end,
    {Seen, ending(Socket, Monitor), gen_tcp:send(Socket, "x")}.

other_links() ->
    {Socket, Peer} = pair([{show_econnreset, true}]),
    Owner = self(),
    Linked = spawn_monitor(fun() -> link(Socket), erlang:port_info(Socket), Owner ! linked, next() end),
    linked = next(),
    ok = inet:setopts(Socket, [{active, true}]),
    hang_up(reset, Peer),
    Why = check:await(Linked),
    {Why, until_closed(), process_info(self(), links)}.

blocked_sender(Show) ->
    {Socket, Peer} = pair([{show_econnreset, Show}, {sndbuf, 4096}]),
    Block = binary:copy(<<0>>, 1 bsl 20),
    Flood = fun Again() -> case gen_tcp:send(Socket, Block) of ok -> Again(); Error -> exit(Error) end end,
    Sender = spawn_monitor(Flood),
    until(fun() -> {ok, Status} = prim_inet:getstatus(Socket), lists:member(busy, Status) end),
    hang_up(reset, Peer),
    {check:await(Sender), gen_tcp:recv(Socket, 0)}.

half_closed() ->
    {Socket, Peer} = pair([{exit_on_close, false}]),
    ok = inet:setopts(Socket, [{active, true}]),
    ok = gen_tcp:shutdown(Peer, write),
    {until_closed(), gen_tcp:send(Socket, "late"), gen_tcp:recv(Peer, 4)}.

packet_switches(Types) ->
    {Socket, Peer} = pair([{packet, http_bin}]),
    ok = gen_tcp:send(Peer, "PUT /a HTTP/1.0\r\nAge: 3\r\n\r\n"),
    {ok, {http_request, _, _, _}} = gen_tcp:recv(Socket, 0),
    [ok = inet:setopts(Socket, [{packet, Type}]) || Type <- Types],
    gen_tcp:recv(Socket, 0).

status() ->
    {ok, Listener} = gen_tcp:listen(0, [{ip, ?LOOPBACK}]),
    Status = fun() -> {ok, Flags} = prim_inet:getstatus(Listener), lists:sort(Flags) end,
    Idle = Status(),
    Waiting = [begin {ok, _} = prim_inet:async_accept(Listener, -1), Status() end || _ <- [1, 2]],
    {Idle, Waiting}.
