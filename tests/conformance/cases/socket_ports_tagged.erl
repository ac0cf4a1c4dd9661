%% since: 26
%% Sends to TCP and UDP ports that carry a tag, and the options that came with and after them.
-module(socket_ports_tagged).
-export([main/0]).

-define(LOOPBACK, {127, 0, 0, 1}).

main() ->
    Commands = [<<>>, <<0>>, <<"hello">>, <<0, 0, "abc">>, [tag(foo), "abc"], [tag({a, [1]}), "a", <<"bc">>],
                iolist_to_binary([tag(foo), "abc"]), binary_to_list(tag(foo)) ++ "abc", [<<0, 2, "no">>, "abc"]],
    check:run(
      [{tcp_command, fun tcp_command/1, Commands},
       {udp_command, fun udp_command/1, [<<>>, <<"hello">>, <<0, 0>>, [tag(foo)]]},
       {tag_outlives_a_wait, fun tag_outlives_a_wait/0},
       {option, fun option/2,
        [[reuseport, true], [reuseport_lb, true], [exclusiveaddruse, true], [read_ahead, false],
         [non_block_send, true], [keepcnt, 3], [keepidle, 5], [keepintvl, 7], [user_timeout, 100], [ttl, 1000]]},
       {default_buffer, fun() -> [inet:getopts(S, [buffer]) || S <- [udp() | tuple_to_list(pair([]))]] end},
       {inherited, fun(Option = {Name, _}) -> inet:getopts(element(2, pair([Option])), [Name]) end,
        [{reuseaddr, true}, {reuseaddr, false}, {read_ahead, false}, {keepcnt, 4}]},
       {shared_port, fun shared_port/0},
       {without_read_ahead, fun without_read_ahead/2, [[2, <<0, 3, "abc">>], [line, <<"abc\n">>]]},
       {udp_connect, fun udp_connect/0},
       {protocol, fun() -> protocol(tcp) end},
       {multipath, fun multipath/0}]).

tag(Term) ->
    Bytes = term_to_binary(Term),
    <<(byte_size(Bytes)):16, Bytes/binary>>.

pair(Options) ->
    {ok, Listener} = gen_tcp:listen(0, [binary, {active, false}, {ip, ?LOOPBACK} | Options]),
    {ok, Port} = inet:port(Listener),
    {ok, Client} = gen_tcp:connect(?LOOPBACK, Port, [binary, {active, false}]),
    {ok, Server} = gen_tcp:accept(Listener),
    {Client, Server}.

udp() ->
    {ok, Socket} = gen_udp:open(0, [binary, {active, false}, {ip, ?LOOPBACK}]),
    Socket.

%% What the port has sent, once it has handled all that came before.
answers(Port) ->
    case erlang:port_info(Port, id) of
        undefined -> receive Exit -> [Exit] end;
        _ -> element(2, process_info(self(), messages))
    end.

tcp_command(Command) ->
    process_flag(trap_exit, true),
    {Client, Server} = pair([]),
    port_command(Client, Command),
    Received = gen_tcp:recv(Server, 3),
    Answers = answers(Client),
    flush(),
    {Received, Answers}.

udp_command(Command) ->
    process_flag(trap_exit, true),
    Socket = udp(),
    port_command(Socket, Command),
    Answers = answers(Socket),
    flush(),
    Answers.

flush() -> receive _ -> flush() after 0 -> ok end.

tag_outlives_a_wait() ->
    {Client, Server} = pair([{recbuf, 65536}]),
    ok = inet:setopts(Client, [{sndbuf, 65536}]),
    Data = binary:copy(<<1>>, 1000000),
    ok = gen_tcp:send(Client, Data),
    port_command(Client, [tag({second, "send"}), Data]),
    {ok, _} = gen_tcp:recv(Server, 2 * byte_size(Data)),
    receive Answer when element(1, Answer) =:= inet_reply -> Answer end.

option(Name, Value) ->
    [{inet:getopts(S, [Name]), inet:setopts(S, [{Name, Value}]), inet:getopts(S, [Name])}
     || S <- [element(1, pair([])), udp()]].

shared_port() ->
    Listen = fun(Port, Shares) -> gen_tcp:listen(Port, [{ip, ?LOOPBACK}, {reuseport, Shares}]) end,
    {ok, First} = Listen(0, true),
    {ok, Port} = inet:port(First),
    {Listen(Port, true), Listen(Port, false)}.

%% A second port on the same descriptor finds whatever the first has left unread.
without_read_ahead(Type, Packet) ->
    {Client, Server} = pair([{packet, Type}, {read_ahead, false}]),
    ok = gen_tcp:send(Client, [Packet, "rest"]),
    First = gen_tcp:recv(Server, 0),
    {ok, Descriptor} = inet:getfd(Server),
    {ok, Other} = gen_tcp:fdopen(Descriptor, [binary, {active, false}]),
    {First, gen_tcp:recv(Other, 4, 1000)}.

udp_connect() ->
    {Client, Server} = {udp(), udp()},
    {ok, Port} = inet:port(Server),
    ok = gen_udp:connect(Client, ?LOOPBACK, Port),
    ok = gen_udp:send(Client, "datagram"),
    {ok, {_, _, Data}} = gen_udp:recv(Server, 0),
    case prim_inet:async_connect(udp(), ?LOOPBACK, Port, -1) of
        {ok, _, Ref} -> receive {inet_async, _, Ref, Status} -> {Data, later, Status} end;
        Status -> {Data, at_once, Status}
    end.

%% A kernel may lack it, and so may the headers that a stock VM was built with.
multipath() ->
    lists:member(protocol(mptcp), [{ok, [{raw, 1, 38, <<262:32/native>>}]}, {error, eprotonosupport},
                                   {error, enoprotoopt}]).

protocol(Protocol) ->
    {SolSocket, SoProtocol} = {1, 38},
    case gen_tcp:listen(0, [{ip, ?LOOPBACK}, {protocol, Protocol}]) of
        {ok, Listener} -> inet:getopts(Listener, [{raw, SolSocket, SoProtocol, 4}]);
        Error -> Error
    end.
