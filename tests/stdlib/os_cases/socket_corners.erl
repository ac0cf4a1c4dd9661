%% The ends of connections, back-pressure, options and Unix sockets. Every socket is the case's own.
-module(socket_corners).
-export([main/0]).
-import(check, [next/0, drain/0]).
-define(LOOPBACK, {127, 0, 0, 1}).

main() ->
    check:run([
        {a_closed_peer_is_reported_once, fun() ->
            {C, S} = connected([]), gen_tcp:close(C),
            [gen_tcp:recv(S, 0), gen_tcp:recv(S, 0), gen_tcp:send(S, "x"), gen_tcp:send(S, "x"), inet:peername(S),
             inet:setopts(S, [{active, once}]), drain()]
        end},
        {a_reset_shows_only_when_asked, fun(Show, Active) ->
            {C, S} = connected([{show_econnreset, Show}, {active, Active}]),
            inet:setopts(C, [{linger, {true, 0}}]), gen_tcp:close(C),
            case Active of false -> gen_tcp:recv(S, 0); true -> First = next(), timer:sleep(50), [First | drain()] end
        end, check:pairs([false, true], [false, true])},
        {a_port_without_a_listener_refuses, fun() ->
            {ok, Bound} = prim_inet:open(tcp, inet, stream), {ok, Port} = prim_inet:bind(Bound, ?LOOPBACK, 0),
            gen_tcp:connect(?LOOPBACK, Port, [])
        end},
        {closing_wakes_whoever_waits, fun() ->
            {L, _} = listener([]), {_, S} = connected([]), Self = self(),
            [until_waiting(spawn(fun() -> Self ! F() end)) || F <- [fun() -> gen_tcp:accept(L) end, fun() -> gen_tcp:recv(S, 0) end]],
            [gen_tcp:recv(S, 0), gen_tcp:close(L), next(), gen_tcp:close(S), next()]
        end},
        {a_dead_acceptor_takes_no_connection, fun() ->
            {L, Port} = listener([]),
            {Pid, _} = Doomed = spawn_monitor(fun() -> gen_tcp:accept(L) end),
            until_waiting(Pid), exit(Pid, kill), check:await(Doomed),
            until(fun() -> not lists:member(accepting, element(2, prim_inet:getstatus(L))) end),
            {ok, _} = gen_tcp:connect(?LOOPBACK, Port, []),
            gen_tcp:accept(L, 5000)
        end},
        {a_sender_times_out_when_nobody_reads, fun(Close) ->
            {_, S} = connected([{send_timeout, 50}, {send_timeout_close, Close}]),
            Chunk = binary:copy(<<0>>, 1000000),
            {(fun Fill() -> case gen_tcp:send(S, Chunk) of ok -> Fill(); Error -> Error end end)(), element(1, inet:peername(S))}
        end, [false, true]},
        {what_is_queued_outlives_the_sender, fun(End) ->
            {L, Port} = listener([]),
            spawn(fun() -> {ok, C} = gen_tcp:connect(?LOOPBACK, Port, []), gen_tcp:send(C, binary:copy(<<0>>, 20000000)), End(C) end),
            {ok, S} = gen_tcp:accept(L), timer:sleep(100), count_bytes(S)
        end, [fun gen_tcp:close/1, fun(C) -> gen_tcp:shutdown(C, write), next() end, fun(_) -> ok end]},
        {a_file_is_sent_after_what_is_queued, fun(Offset, Bytes) ->
            ok = file:write_file("f", "0123456789"), {ok, F} = file:open("f", [raw]), {C, S} = connected([]),
            [gen_tcp:send(C, "<"), file:sendfile(F, C, Offset, Bytes, []), gen_tcp:send(C, ">"), gen_tcp:close(C), iolist_to_binary(receive_all(S))]
        end, [[0, 0], [2, 3], [8, 9]]},
        {framing_can_change_between_packets, fun() ->
            {C, S} = connected([{packet, http}]),
            gen_tcp:send(C, "HTTP/1.1 200 OK\r\nA: b\r\n c\r\n\r\nbodyline;rest"),
            Head = [gen_tcp:recv(S, 0, 2000) || _ <- "abc"],
            Head ++
                [inet:setopts(S, [{packet, raw}]), gen_tcp:recv(S, 4, 2000), gen_tcp:unrecv(S, "my "),
                 inet:setopts(S, [{packet, line}, {line_delimiter, $;}]), gen_tcp:recv(S, 0, 2000), gen_tcp:recv(S, 1, 2000)]
        end},
        {a_long_line_is_cut_at_the_buffer, fun() ->
            {C, S} = connected([{packet, line}, {buffer, 4}]), gen_tcp:send(C, "abcdef\n"), gen_tcp:close(C), receive_all(S)
        end},
        {active_counts_add_up, fun() ->
            {_, S} = connected([]),
            [{inet:setopts(S, [{active, N}]), inet:getopts(S, [active]), drain()} || N <- [2, 3, -9, 32767, 1, false, 0]]
        end},
        {options_read_back, fun(Option) -> {_, S} = connected([Option]), inet:getopts(S, [element(1, Option)]) end,
         [{keepalive, true}, {linger, {true, 3}}, {recbuf, 9000}, {buffer, 77}, {packet, 2}, {packet_size, 9}, {send_timeout, 5},
          {high_watermark, 100}, {ttl, 9}, {tos, 32}, {delay_send, true}, {deliver, port}, {mode, list}, {nopush, true}]},
        {an_accepted_socket_inherits_options, fun() ->
            Options = [{packet, 2}, {nodelay, true}, {exit_on_close, false}, {send_timeout, 9}, {header, 1}, {active, once}],
            {L, Port} = listener(Options), gen_tcp:connect(?LOOPBACK, Port, []), {ok, S} = gen_tcp:accept(L),
            inet:getopts(S, proplists:get_keys(Options)) =:= inet:getopts(L, proplists:get_keys(Options))
        end},
        {raw_options_reach_the_os, fun() -> {_, S} = connected([{raw, 6, 1, <<1:32/native>>}]), inet:getopts(S, [nodelay, {raw, 6, 1, 4}]) end},
        {statistics_count_packets, fun() ->
            {C, S} = connected([{packet, 1}]), gen_tcp:send(C, <<2, "ab">>), gen_tcp:recv(S, 0), gen_tcp:send(S, "abc"),
            {inet:getstat(S, [recv_cnt, recv_oct, send_cnt, send_oct, send_max, send_pend]), prim_inet:getstatus(S), prim_inet:gettype(S)}
        end},
        {unix_streams_connect_by_name, fun() ->
            {ok, L} = gen_tcp:listen(0, [{ifaddr, {local, "s"}}, binary]), {ok, C} = gen_tcp:connect({local, "s"}, 0, []),
            {ok, S} = gen_tcp:accept(L), gen_tcp:send(C, "hi"),
            [next(), inet:peername(C), inet:sockname(C), inet:sockname(S), gen_tcp:connect({local, "none"}, 0, [])]
        end},
        {unix_datagrams_name_their_sender, fun() ->
            {ok, A} = gen_udp:open(0, [{ifaddr, {local, "a"}}]), {ok, B} = gen_udp:open(0, [{ifaddr, {local, "b"}}, {active, false}]),
            [gen_udp:send(A, {local, "b"}, 0, "x"), gen_udp:recv(B, 0), gen_udp:send(B, {local, "a"}, 0, "y"), next()]
        end},
        {connected_datagrams_carry_their_ttl, fun() ->
            {ok, U} = gen_udp:open(0, [{ip, ?LOOPBACK}, {recvttl, true}]), {ok, Port} = inet:port(U),
            ok = gen_udp:send(U, {?LOOPBACK, Port}, [{ttl, 7}], "a"),
            {udp, U, _, Port, Ancillary, "a"} = next(),
            [Ancillary, gen_udp:connect(U, ?LOOPBACK, Port), gen_udp:send(U, "b"), element(6, next()), gen_udp:send(U, <<0:800000>>)]
        end},
        {local_names_resolve, fun() ->
            [inet:getaddr("localhost", inet), inet:gethostbyaddr(?LOOPBACK), inet:gethostname(),
             inet:getservbyname(http, tcp), inet:getservbyport(22, tcp), inet:getservbyname(none, tcp)]
        end},
        {the_loopback_interface_is_listed, fun() ->
            {ok, All} = inet:getifaddrs(), {ok, Names} = inet:getiflist(),
            [lists:keyfind("lo", 1, All), lists:member("lo", Names), inet:ifget("lo", [addr, mtu, flags, netmask])]
        end}
    ]).

listener(Options) ->
    {ok, L} = gen_tcp:listen(0, [binary, {ip, ?LOOPBACK}, {active, false} | Options]),
    {ok, Port} = inet:port(L),
    {L, Port}.

connected(Options) ->
    {L, Port} = listener([]),
    {ok, C} = gen_tcp:connect(?LOOPBACK, Port, [binary, {active, false}]),
    {ok, S} = gen_tcp:accept(L),
    ok = inet:setopts(S, Options),
    {C, S}.

receive_all(S) -> case gen_tcp:recv(S, 0) of {ok, Packet} -> [Packet | receive_all(S)]; _ -> [] end.

count_bytes(S) -> iolist_size(receive_all(S)).

until_waiting(Pid) ->
    until(fun() ->
        case process_info(Pid, [status, current_function]) of
            [{status, waiting}, {current_function, {prim_inet, Name, _}}] -> Name =:= accept0 orelse Name =:= recv0;
            _ -> false
        end
    end).

until(Holds) -> Holds() orelse begin timer:sleep(5), until(Holds) end.
