%% The TCP sockets of distribution, with or without TLS. A socket closes when its owner exits.
-module(purlin_socket).

-export([resolve/1, source_toward/1, listen/2, accept/1, connect/3, own/1, close/1, address/2,
         open_tls/3, secure/4, send/3, recv/3, recv_to_end/3, await_close/1, deadline/1]).
-export_type([socket/0, tls/0, deadline/0, reason/0]).

-type socket() :: reference().
-type tls() :: reference().
%% In milliseconds of erlang:monotonic_time/1.
-type deadline() :: integer() | infinity.
-type reason() :: closed | timeout | nxdomain | {tls, binary()} | inet:posix().
-type result(Value) :: {ok, Value} | {error, reason()}.
-type attempt(Value) :: result(Value) | {wait, read | write}.

-spec deadline(non_neg_integer()) -> deadline().
deadline(Milliseconds) -> erlang:monotonic_time(millisecond) + Milliseconds.

-spec resolve(string()) -> result(inet:ip_address()).
resolve(Host) ->
    Family = case init:get_argument(proto_dist) of
                 {ok, [["inet6_tcp"]]} -> inet6;
                 _ -> inet
             end,
    case inet_parse:strict_address(Host) of
        {ok, IP} -> {ok, IP};
        {error, _} -> resolve_name(Host, Family)
    end.

%% An inetrc may choose other sources of names than the system's resolver, such as hosts of its own.
resolve_name(Host, Family) ->
    case whereis(inet_db) =:= undefined orelse inet_db:res_option(lookup) =:= [native] of
        true ->
            lookup(unicode:characters_to_binary(Host), Family);
        false ->
            case inet:getaddr(Host, Family) of
                {ok, IP} -> {ok, IP};
                {error, _} -> {error, nxdomain}
            end
    end.

-spec accept(socket()) -> result(socket()).
accept(Listener) -> persist(Listener, infinity, fun() -> try_accept(Listener) end).

-spec connect(inet:ip_address(), inet:port_number(), deadline()) -> result(socket()).
connect(IP, Port, Deadline) ->
    case begin_connect(IP, Port) of
        {ok, Socket} -> establish(Socket, Deadline);
        Error -> Error
    end.

%% The end that dials gives the peer's host, and the other "".
-spec secure(socket(), tls(), string(), deadline()) -> result(socket()).
secure(Socket, Tls, Host, Deadline) ->
    _ = wrap_in_tls(Socket, Tls, unicode:characters_to_binary(Host)),
    establish(Socket, Deadline).

establish(Socket, Deadline) ->
    case persist(Socket, Deadline, fun() -> try_establish(Socket) end) of
        {ok, _} -> {ok, Socket};
        Error -> close(Socket), Error
    end.

-spec send(socket(), iodata(), deadline()) -> ok | {error, reason()}.
send(_Socket, <<>>, _Deadline) ->
    ok;
send(Socket, Bytes, Deadline) when is_binary(Bytes) ->
    case persist(Socket, Deadline, fun() -> try_write(Socket, Bytes) end) of
        {ok, Count} -> send(Socket, binary_part(Bytes, Count, byte_size(Bytes) - Count), Deadline);
        Error -> Error
    end;
send(Socket, Data, Deadline) ->
    send(Socket, iolist_to_binary(Data), Deadline).

%% Exactly Count bytes, leaving any others in the socket.
-spec recv(socket(), non_neg_integer(), deadline()) -> result(binary()).
recv(Socket, Count, Deadline) ->
    case gather(Socket, Count, Deadline, <<>>) of
        {full, Bytes} -> {ok, Bytes};
        {Reason, _} -> {error, Reason}
    end.

%% What comes until the peer closes, cut off at Limit bytes.
-spec recv_to_end(socket(), pos_integer(), deadline()) -> result(binary()).
recv_to_end(Socket, Limit, Deadline) ->
    case gather(Socket, Limit, Deadline, <<>>) of
        {End, Bytes} when End =:= full; End =:= closed -> {ok, Bytes};
        {Reason, _} -> {error, Reason}
    end.

gather(_Socket, Count, _Deadline, Bytes) when byte_size(Bytes) =:= Count ->
    {full, Bytes};
gather(Socket, Count, Deadline, Bytes) ->
    case persist(Socket, Deadline, fun() -> try_read(Socket, Count - byte_size(Bytes)) end) of
        {ok, More} -> gather(Socket, Count, Deadline, <<Bytes/binary, More/binary>>);
        {error, Reason} -> {Reason, Bytes}
    end.

-spec await_close(socket()) -> ok.
await_close(Socket) ->
    case recv(Socket, 1024, infinity) of
        {ok, _} -> await_close(Socket);
        {error, _} -> close(Socket)
    end.

persist(Socket, Deadline, Attempt) ->
    case Attempt() of
        {wait, Direction} ->
            case await(Socket, Direction, time_left(Deadline)) of
                ready -> persist(Socket, Deadline, Attempt);
                timeout -> {error, timeout}
            end;
        Result ->
            Result
    end.

time_left(infinity) -> infinity;
time_left(Deadline) -> max(0, Deadline - erlang:monotonic_time(millisecond)).

%%% Natives

%% This host's address on the way to IP.
-spec source_toward(inet:ip_address()) -> result(inet:ip_address()).
source_toward(_IP) -> erlang:nif_error(undef).

-spec listen(inet:ip_address(), inet:port_number()) -> result(socket()).
listen(_IP, _Port) -> erlang:nif_error(undef).

-spec own(socket()) -> ok.
own(_Socket) -> erlang:nif_error(undef).

-spec close(socket()) -> ok.
close(_Socket) -> erlang:nif_error(undef).

-spec address(socket(), local | peer) -> result({inet:ip_address(), inet:port_number()}).
address(_Socket, _End) -> erlang:nif_error(undef).

-spec open_tls(binary(), binary(), binary()) -> {ok, tls()} | {error, binary()}.
open_tls(Certificate, Key, Authority) ->
    CryptoNif = case code:priv_dir(crypto) of
        {error, bad_name} -> "";
        Folder -> filename:join(Folder, "lib/crypto.so")
    end,
    open_tls(unicode:characters_to_binary(CryptoNif, unicode, file:native_name_encoding()), Certificate, Key, Authority).

-spec open_tls(binary(), binary(), binary(), binary()) -> {ok, tls()} | {error, binary()}.
open_tls(_CryptoNif, _Certificate, _Key, _Authority) -> erlang:nif_error(undef).

-spec lookup(binary(), inet | inet6) -> result(inet:ip_address()).
lookup(_Host, _Family) -> erlang:nif_error(undef).

-spec begin_connect(inet:ip_address(), inet:port_number()) -> result(socket()).
begin_connect(_IP, _Port) -> erlang:nif_error(undef).

-spec try_accept(socket()) -> attempt(socket()).
try_accept(_Listener) -> erlang:nif_error(undef).

-spec try_establish(socket()) -> attempt(socket()).
try_establish(_Socket) -> erlang:nif_error(undef).

-spec try_read(socket(), pos_integer()) -> attempt(binary()).
try_read(_Socket, _Most) -> erlang:nif_error(undef).

-spec try_write(socket(), binary()) -> attempt(pos_integer()).
try_write(_Socket, _Bytes) -> erlang:nif_error(undef).

-spec await(socket(), read | write, timeout()) -> ready | timeout.
await(_Socket, _Direction, _Timeout) -> erlang:nif_error(undef).

-spec wrap_in_tls(socket(), tls(), binary()) -> ok | {error, closed}.
wrap_in_tls(_Socket, _Tls, _Host) -> erlang:nif_error(undef).
