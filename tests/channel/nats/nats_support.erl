%% A gateway in the test's own node, and clients that speak to it in bytes.
-module(nats_support).

-export([with_gateway/1, with_gateway/2, dial/0, client/0, client/1, send/2, exchange/2, await/2, last_words/1, pub/2]).

-define(PATIENCE_MS, 60000).

with_gateway(Test) -> with_gateway(#{}, Test).

with_gateway(Settings, Test) ->
    ok = logger:set_primary_config(level, error),
    Limits = maps:merge(#{login_ms => ?PATIENCE_MS}, maps:get(limits, Settings, #{})),
    ok = purlin_nats:start(Settings#{port => 0, limits => Limits}),
    try channel_support:isolated(Test) after purlin_nats:stop() end.

%% One that has read INFO, and said nothing.
dial() ->
    {ok, Socket} = gen_tcp:connect({127, 0, 0, 1}, purlin_nats:port(),
                                   [binary, {active, false}, {packet, line}, {exit_on_close, false}]),
    {ok, <<"INFO {", _/binary>>} = gen_tcp:recv(Socket, 0, ?PATIENCE_MS),
    ok = inet:setopts(Socket, [{packet, raw}, {buffer, 1 bsl 18}]),
    Socket.

client() -> client("\"verbose\":false,\"headers\":true,\"no_responders\":true").

client(Options) ->
    Socket = dial(),
    send(Socket, ["CONNECT {", Options, "}\r\n"]),
    Socket.

pub(Subject, Payload) -> ["PUB ", Subject, $\s, integer_to_list(iolist_size(Payload)), "\r\n", Payload, "\r\n"].

send(Socket, Bytes) -> ok = gen_tcp:send(Socket, Bytes).

%% Sends, and gives all that comes before the answer to a PING.
exchange(Socket, Bytes) ->
    send(Socket, [Bytes, "PING\r\n"]),
    await(Socket, <<"PONG\r\n">>).

await(Socket, End) -> await(Socket, End, <<>>).

await(_Socket, End, Got) when binary_part(Got, byte_size(Got), -byte_size(End)) =:= End ->
    binary_part(Got, 0, byte_size(Got) - byte_size(End));
await(Socket, End, Got) ->
    case gen_tcp:recv(Socket, 0, ?PATIENCE_MS) of
        {ok, More} -> await(Socket, End, <<Got/binary, More/binary>>);
        {error, Reason} -> error({Reason, Got})
    end.

%% All that comes until the gateway hangs up.
last_words(Socket) -> last_words(Socket, []).

last_words(Socket, Got) ->
    case gen_tcp:recv(Socket, 0, ?PATIENCE_MS) of
        {ok, More} -> last_words(Socket, [Got, More]);
        {error, closed} -> iolist_to_binary(Got)
    end.
