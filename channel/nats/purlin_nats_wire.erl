%% The NATS client protocol as bytes. The natives are in nats_natives.cpp; they make no atom.
-module(purlin_nats_wire).

-export([parse/1, expand/1, divide/2, encode/1, classify/1, max_payload/0, error_line/1]).
-export_type([command/0, options/0, message/0, run/0, item/0]).

-define(MAX_ERROR_BYTES, 1024).

%% As a channel has it. A bundle is several payloads for one subject, in none of which is a newline.
-type message() :: {single, binary()} | {bundle, {none, Lines :: binary()}}
                 | {envelope, {binary(), purlin_channel:envelope(), ReplyTo :: binary() | none}}.
%% Several PUBs, as the client sent them.
-type run() :: binary().
-type options() :: #{verbose | echo | headers | no_responders => boolean(), token => binary()}.
-type command() :: {publish, Subject :: binary(), message(), Count :: pos_integer()}
                 | {run, Subjects :: [binary()], Count :: pos_integer(), run()}
                 | {bad_headers, Subject :: binary()}
                 | {subscribe, Sid :: binary(), Subject :: binary(), Queue :: binary() | none}
                 | {unsubscribe, Sid :: binary(), Limit :: non_neg_integer()}
                 | {connect, options()} | ping | pong | {malformed, Why :: binary()}.
%% Bytes as they are, a message, or a message for each line or PUB.
-type item() :: binary()
              | {Subject :: binary(), Sid :: binary(), Payload :: binary()}
              | {Subject :: binary(), Sid :: binary(), Payload :: binary(), ReplyTo :: binary(),
                 [{binary(), binary()}] | none}
              | {lines, Subject :: binary(), Sid :: binary(), Lines :: binary()} | {run, Sid :: binary(), run()}.

%% The whole commands at the start, the rest, and the size below which that holds no command. Nothing follows a
%% malformed one.
-spec parse(binary()) -> {[command()], Rest :: binary(), Needed :: non_neg_integer()}.
parse(_) -> erlang:nif_error(undef).

-spec expand(run()) -> [{publish, Subject :: binary(), message(), Count :: pos_integer()}].
expand(_) -> erlang:nif_error(undef).

%% Into parts of Most messages, and a last that may have fewer.
-spec divide(run(), Most :: pos_integer()) -> [{Count :: pos_integer(), run()}].
divide(_, _) -> erlang:nif_error(undef).

%% A message is left out if its subject or whom to reply to has white space, and so cannot be written.
-spec encode([item()]) -> binary().
encode(_) -> erlang:nif_error(undef).

-spec classify(Subject :: binary()) -> name | pattern | invalid.
classify(_) -> erlang:nif_error(undef).

-spec max_payload() -> pos_integer().
max_payload() -> erlang:nif_error(undef).

-spec error_line(iodata()) -> binary().
error_line(Why) ->
    Text = iolist_to_binary(Why),
    Line = << <<(case Byte < $\s of true -> $\s; false -> Byte end)>>
              || <<Byte>> <= binary_part(Text, 0, min(byte_size(Text), ?MAX_ERROR_BYTES)) >>,
    <<"-ERR '", Line/binary, "'\r\n">>.
