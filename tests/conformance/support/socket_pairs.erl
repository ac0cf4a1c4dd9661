%% Sockets of the `socket` module on loopback, for cases.
-module(socket_pairs).
-export([address/1, bound/2, listener/1, stream/1, datagram/1, name/1, anonymous/1]).

-spec address(socket:domain()) -> socket:sockaddr().
address(local) ->
    #{family => local, path => iolist_to_binary(["s", integer_to_list(erlang:unique_integer([positive]))])};
address(Family) ->
    #{family => Family, addr => loopback, port => 0}.

-spec bound(socket:domain(), socket:type()) -> socket:socket().
bound(Family, Type) ->
    {ok, Socket} = socket:open(Family, Type),
    ok = socket:bind(Socket, address(Family)),
    Socket.

-spec name(socket:socket()) -> socket:sockaddr().
name(Socket) ->
    {ok, Address} = socket:sockname(Socket),
    Address.

-spec listener(socket:domain()) -> socket:socket().
listener(Family) ->
    Listener = bound(Family, stream),
    ok = socket:listen(Listener),
    Listener.

-spec stream(socket:domain()) -> {Client :: socket:socket(), Server :: socket:socket()}.
stream(Family) ->
    Listener = listener(Family),
    {ok, Client} = socket:open(Family, stream),
    ok = socket:connect(Client, name(Listener)),
    {ok, Server} = socket:accept(Listener),
    ok = socket:close(Listener),
    {Client, Server}.

%% The first is connected to the second.
-spec datagram(socket:domain()) -> {socket:socket(), socket:socket()}.
datagram(Family) ->
    {From, To} = {bound(Family, dgram), bound(Family, dgram)},
    ok = socket:connect(From, name(To)),
    {From, To}.

%% Without the ports and paths, which differ from run to run.
-spec anonymous(term()) -> term().
anonymous(Map) when is_map(Map) -> maps:map(fun(_, V) -> anonymous(V) end, maps:without([port, path], Map));
anonymous([Head | Tail]) -> [anonymous(Head) | anonymous(Tail)];
anonymous(Tuple) when is_tuple(Tuple) -> list_to_tuple(anonymous(tuple_to_list(Tuple)));
anonymous(Other) -> Other.
