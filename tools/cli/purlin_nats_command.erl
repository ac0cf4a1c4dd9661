%% `purlin node --nats`: starts the gateway, or ends the command with the reason why it cannot.
-module(purlin_nats_command).

-export([start/1]).

-define(USAGE_STATUS, 2).

-spec start(RequestWords :: [string()]) -> ok.
start(Words) ->
    #{address := Address, port := Port} = Request = purlin_request:decode(Words),
    Settings = [{address, binary_to_list(Address)}, {port, Port}]
        ++ [{token, Token} || Token <- token(Request)]
        ++ [{tls, maps:with([cert, key, ca], Request)} || is_map_key(cert, Request)],
    case purlin_nats:start(maps:from_list(Settings)) of
        ok ->
            ok;
        {error, unprotected} ->
            purlin_request:remark(["to serve NATS clients on ", Address, ", which is not loopback, give a token "
                                   "(--nats-token-file or PURLIN_NATS_TOKEN) or mutual TLS (--nats-tls-cert, "
                                   "--nats-tls-key and --nats-tls-ca)"]),
            halt(?USAGE_STATUS);
        {error, Reason} ->
            purlin_request:fail(["cannot serve NATS clients on ", Address, $:, integer_to_list(Port), ": ",
                                 purlin_nats:format_error(Reason)])
    end.

token(#{token_file := File}) ->
    case file:read_file(File) of
        {ok, Bytes} ->
            case binary:split(Bytes, [<<16#FEFF/utf8>>, <<"\r">>, <<"\n">>], [global, trim_all]) of
                [Token] -> [Token];
                _ -> purlin_request:fail([File, ": expected one line, the token"])
            end;
        {error, Reason} ->
            purlin_request:fail([File, ": ", file:format_error(Reason)])
    end;
token(_Request) ->
    [unicode:characters_to_binary(Token) || [_ | _] = Token <- [os:getenv("PURLIN_NATS_TOKEN")]].
