%% The `socket` module: opening, connecting, and bytes over streams.
-module(socket_streams).
-export([main/0]).
-import(socket_pairs, [address/1, bound/2, listener/1, stream/1, name/1, anonymous/1]).

main() ->
    check:run(
      [{exchange, fun exchange/1, [inet, inet6, local]},
       {open, fun(Domain, Type, Protocol) -> described(socket:open(Domain, Type, Protocol)) end,
        [[inet, stream, tcp], [inet, dgram, default], [inet6, dgram, udp], [local, seqpacket, default], [2, 1, 6],
         [nonsense, stream, tcp], [inet, nonsense, tcp], [inet, stream, nonsense], [inet, stream, udp],
         [9999, stream, default], ["inet", stream, tcp]]},
       {open_descriptor, fun open_descriptor/1, [#{}, #{dup => false}, #{domain => nonsense}]},
       {open_bad_descriptor, fun(Number) -> socket:open(Number) end, [9999, -1]},
       {bind, fun(Address) -> socket:bind(element(2, socket:open(inet, stream)), Address) end,
        [loopback, #{family => inet, addr => {127, 0, 0, 256}}, #{family => inet, addr => loopback, port => 65536},
         #{family => inet, addr => {1, 2}}, #{family => inet6, addr => loopback}, #{family => nonsense},
         #{family => local, path => binary:copy(<<"x">>, 200)},
         #{family => 2, addr => <<0:16, 127, 0, 0, 1, 0:64>>}]},
       {unix_names, fun unix_names/0},
       {refused, fun refused/0},
       {wrong_state, fun wrong_state/0},
       {closed, fun closed/0},
       {partial, fun partial/1, [0, 20, nowait]},
       {nothing_yet, fun(Length) -> socket:recv(element(2, stream(local)), Length, 0) end, [0, 4]},
       {peer_closes, fun peer_closes/2, check:pairs([0, 2, 10], [infinity, 0, nowait])},
       {reset, fun reset/0},
       {peek, fun peek/0},
       {buffer, fun buffer/1, [4, {2, 4}, {5, 4}, default]},
       {shutdown, fun shutdown/1, [write, read, read_write, nonsense]},
       {large, fun large/1, [F || {F, 2} <- lists:sort(socket:module_info(exports)),
                                  lists:member(F, [send, sendmsg, sendv])]},
       {send_timeout, fun send_timeout/0},
       {sendfile, fun sendfile/2, [[0, 0], [10, 5], [299999, 10], [400000, 0], [-1, 0]]},
       {counters, fun counters/0}]).

described({ok, Socket}) ->
    Info = maps:with([domain, type, protocol, ctype, rstates, wstates], socket:info(Socket)),
    maps:update_with(ctype, fun({Kind, _Descriptor}) -> {Kind}; (Kind) -> Kind end, Info);
described(Error) -> Error.

exchange(Family) ->
    {Client, Server} = stream(Family),
    ok = socket:send(Client, ["he", <<"llo">>]),
    {socket:recv(Server, 5), socket:send(Server, <<>>), socket:send(Server, "back"), socket:recv(Client),
     socket:peername(Client) =:= socket:sockname(Server), anonymous(socket:peername(Server)),
     described({ok, Client}), described({ok, Server}), described({ok, listener(Family)})}.

open_descriptor(Options) ->
    {Client, Server} = stream(inet),
    {ok, Number} = socket:getopt(Server, {otp, fd}),
    case socket:open(Number, Options) of
        {ok, Second} ->
            ok = socket:send(Client, "a"),
            {described({ok, Second}), socket:getopt(Second, {otp, fd}) =:= {ok, Number}, socket:recv(Second),
             socket:close(Second), socket:send(Server, "b"), socket:recv(Client, 0, 100)};
        Error -> Error
    end.

unix_names() ->
    {ok, Socket} = socket:open(local, stream),
    Unbound = socket:sockname(Socket),
    Abstract = #{family => local, path => iolist_to_binary([0, "purlin", os:getpid()])},
    {ok, Named} = socket:open(local, stream),
    ok = socket:bind(Named, #{family => local, path => "named"}),
    {Unbound, socket:bind(Socket, Abstract), name(Socket) =:= Abstract, name(Named)}.

refused() ->
    {ok, Client} = socket:open(inet, stream),
    {socket:connect(Client, name(bound(inet, stream))), described({ok, Client})}.

wrong_state() ->
    Fresh = bound(inet, stream),
    {Client, Server} = stream(inet),
    Listener = listener(inet),
    [check:attempt(fun() -> apply(socket, Function, Arguments) end)
     || [Function | Arguments] <-
            [[recv, Fresh], [send, Fresh, "x"], [accept, Fresh], [peername, Fresh], [shutdown, Fresh, write],
             [connect, Fresh], [bind, Fresh, loopback], [listen, Client], [connect, Server, name(Listener)],
             [recv, Listener], [send, Client, "x", [nonsense]], [recv, {'$socket', make_ref()}]]].

closed() ->
    {Socket, _} = stream(inet),
    ok = socket:close(Socket),
    [socket:close(Socket), socket:recv(Socket), socket:send(Socket, "x"), socket:accept(Socket),
     socket:sockname(Socket), socket:peername(Socket), socket:listen(Socket), socket:bind(Socket, address(inet)),
     socket:connect(Socket, address(inet)), socket:shutdown(Socket, read), socket:getopt(Socket, {socket, type}),
     socket:getopt(Socket, {otp, fd}), socket:setopt(Socket, {otp, meta}, x), socket:ioctl(Socket, gifconf),
     described({ok, Socket})].

partial(Timeout) ->
    {Client, Server} = stream(local),
    ok = socket:send(Client, "abc"),
    First = socket:recv(Server, 5, Timeout),
    ok = socket:send(Client, "defgh"),
    {First, socket:recv(Server, 2, 0), socket:recv(Server, 0, 0)}.

peer_closes(Length, Timeout) ->
    {Client, Server} = stream(local),
    ok = socket:send(Client, "abc"),
    ok = socket:close(Client),
    [socket:recv(Server, Length, Timeout), socket:recv(Server, Length, Timeout), socket:send(Server, "x"),
     described({ok, Server})].

reset() ->
    {Client, Server} = stream(inet),
    ok = socket:setopt(Client, {socket, linger}, #{onoff => true, linger => 0}),
    ok = socket:close(Client),
    [socket:recv(Server), socket:recv(Server), socket:send(Server, "x")].

peek() ->
    {Client, Server} = stream(local),
    ok = socket:send(Client, "abc"),
    [socket:recv(Server, 2, [peek]), socket:recv(Server, 0, [peek]), socket:recv(Server)].

buffer(Size) ->
    {Client, Server} = stream(local),
    ok = socket:setopt(Server, {otp, rcvbuf}, Size),
    ok = socket:send(Client, "0123456789abcdef"),
    [socket:getopt(Server, {otp, rcvbuf}), socket:recv(Server), socket:recv(Server, 0, 0)].

shutdown(How) ->
    {Client, Server} = stream(local),
    [socket:shutdown(Client, How), socket:send(Client, "x"), socket:recv(Server, 0, 0), socket:recv(Client, 0, 0)].

large(Function) ->
    {Client, Server} = stream(inet),
    ok = socket:setopt(Client, {socket, sndbuf}, 65536),
    Pieces = [binary:copy(<<N:16>>, 300) || N <- lists:seq(1, 3000)],
    Data = if Function =:= sendmsg -> #{iov => Pieces}; true -> Pieces end,
    Sender = spawn_monitor(fun() -> exit(socket:Function(Client, Data)) end),
    {socket:recv(Server, iolist_size(Pieces)) =:= {ok, iolist_to_binary(Pieces)}, check:await(Sender)}.

send_timeout() ->
    {Client, _} = stream(local),
    {error, {Reason, Rest}} = socket:send(Client, binary:copy(<<0>>, 4000000), 10),
    {Reason, byte_size(Rest) < 4000000, socket:send(Client, Rest, 0)}.

sendfile(Offset, Count) ->
    Contents = << <<N:24>> || N <- lists:seq(1, 100000) >>,
    ok = file:write_file("contents", Contents),
    {Client, Server} = stream(local),
    ok = socket:setopt(Client, {socket, sndbuf}, 16384),
    Sender = spawn_monitor(fun() ->
                               {ok, File} = file:open("contents", [raw]),
                               Result = socket:sendfile(Client, File, Offset, Count),
                               ok = socket:shutdown(Client, write),
                               exit(Result)
                           end),
    Received = read_all(Server),
    {check:await(Sender), byte_size(Received), erlang:crc32(Received)}.

read_all(Socket) ->
    case socket:recv(Socket) of
        {ok, Bytes} -> <<Bytes/binary, (read_all(Socket))/binary>>;
        {error, {closed, Bytes}} -> Bytes;
        {error, closed} -> <<>>
    end.

counters() ->
    {Client, Server} = stream(local),
    {error, timeout} = socket:recv(Server, 0, 1),
    [ok = socket:send(Client, Bytes) || Bytes <- ["abc", "defgh"]],
    [{ok, _} = socket:recv(Server, Length) || Length <- [2, 6]],
    ok = file:write_file("small", "12345"),
    {ok, File} = file:open("small", [raw]),
    {ok, 5} = socket:sendfile(Client, File),
    ok = socket:close(Client),
    {error, _} = socket:send(Server, "x"),
    [maps:get(counters, socket:info(Socket)) || Socket <- [Client, Server]].
