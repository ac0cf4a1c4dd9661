%% The node's own standard streams, as bytes and in bulk. The natives are in stdio_natives.cpp.
-module(purlin_stdio).

-export([write/1, read/1, is_terminal/1, catch_interrupt/0, enlarge_pipes/0, json_string/1, remark/1]).
-export_type([stream/0, piece/0]).

-type stream() :: stdout | stderr.
%% Lines, each to be written after a label, or as the "line" of a JSON object that Prefix opens.
-type piece() :: {stream(), label | json, Prefix :: binary(), Lines :: binary()}.

%% Waits for as long as the reader takes.
-spec write([piece()]) -> ok | {error, atom()}.
write(_) -> erlang:nif_error(undef).

%% Start followed by the next bytes of stdin.
-spec read(Start :: binary()) -> binary() | eof | {error, atom()}.
read(_) -> erlang:nif_error(undef).

-spec is_terminal(stream()) -> boolean().
is_terminal(_) -> erlang:nif_error(undef).

%% From now on Ctrl-C is the event `sigint` of erl_signal_server, which os:set_signal/2 does not offer.
-spec catch_interrupt() -> ok.
catch_interrupt() -> erlang:nif_error(undef).

%% If stdin or stdout is a pipe, lets it hold more, so that its two ends take turns less often.
-spec enlarge_pipes() -> ok.
enlarge_pipes() -> erlang:nif_error(undef).

-spec json_string(binary()) -> binary().
json_string(_) -> erlang:nif_error(undef).

%% One of Purlin's own messages, as a piece. Each of its lines gets the prefix.
-spec remark(iodata()) -> piece().
remark(Text) -> {stderr, label, <<"purlin: ">>, iolist_to_binary([Text, $\n])}.
