%% A message's way through its publisher's process: the checks, the store if the channel is durable, the channel's
%% own subscribers, and its taps.
-module(purlin_channel_sending).

-export([send/5, send_all/2, send_to_taps/2, message/2, size_of/1]).

-include("purlin_channel.hrl").

-type outcome() :: ok | {ok, purlin_store:offset()} | {error, purlin_channel:reason()}.

-spec message(Payload :: term(), purlin_channel:envelope()) -> purlin_channel_core:message().
message(Payload, Envelope) when map_size(Envelope) =:= 0 -> {single, Payload};
message(Payload, #{reply_to := ReplyTo} = Envelope) -> {envelope, {Payload, Envelope, ReplyTo}};
message(Payload, Envelope) -> {envelope, {Payload, Envelope, none}}.

-spec size_of(purlin_channel_core:message()) -> non_neg_integer().
size_of({single, Payload}) when is_binary(Payload) -> byte_size(Payload);
size_of({single, Payload}) -> erlang:external_size(Payload);
size_of({envelope, {Payload, Envelope, _}}) -> size_of({single, Payload}) + erlang:external_size(Envelope);
size_of({bundle, {_Label, Lines}}) -> byte_size(Lines) - 1.

%% Gives the offset if the channel is durable.
-spec send(#channel{}, purlin_channel_core:message(), pos_integer(), non_neg_integer(), Key :: binary() | none) ->
    outcome().
send(#channel{schema = Schema, home = Home} = Channel, Message, Count, Bytes, MessageKey) ->
    case check(Schema, Message, Bytes) of
        ok when Home =:= none ->
            deliver(Channel, Message, Count, Bytes);
        ok ->
            case store(Channel, Count, records(Message), MessageKey) of
                {ok, Offset} -> _ = deliver(Channel, Message, Count, Bytes), {ok, Offset};
                {duplicate, Offset} -> {ok, Offset};
                Error -> Error
            end;
        Error ->
            Error
    end.

%% Stores all or none, on a durable channel.
-spec send_all(#channel{}, Payloads :: [term(), ...]) -> outcome().
send_all(#channel{schema = Schema} = Channel, Payloads) ->
    Sized = [{{single, Payload}, size_of({single, Payload})} || Payload <- Payloads],
    Checks = [check(none, all, lists:sum([Bytes || {_, Bytes} <- Sized]))
              | [check(Schema, Message, Bytes) || Schema =/= none, {Message, Bytes} <- Sized]],
    case [Error || {error, _} = Error <- Checks] of
        [] ->
            Records = iolist_to_binary([records(Message) || {Message, _} <- Sized]),
            Outcome = store(Channel, length(Payloads), Records, none),
            _ = [deliver(Channel, Message, 1, Bytes) || {ok, _} <- [Outcome], {Message, Bytes} <- Sized],
            Outcome;
        [Error | _] ->
            Error
    end.

%% For a name that no node has open.
-spec send_to_taps(binary(), purlin_channel_core:message()) -> outcome().
send_to_taps(Key, Message) ->
    Bytes = size_of(Message),
    case check(none, Message, Bytes) of
        ok -> purlin_channel_fanout:publish(purlin_channel_fanout:routes(Key), {Key, false}, Message, 1, Bytes);
        Error -> Error
    end.

store(#channel{actor = {failed, Reason}}, _Count, _Records, _MessageKey) ->
    {error, Reason};
store(#channel{key = Key, home = Home, courier = Courier}, Count, Records, MessageKey) ->
    case purlin_channel_courier:append(Courier, Count, Records, MessageKey) of
        gone ->
            case purlin_channel_sup:lookup(Key) of
                none -> {error, not_found};
                _Replaced -> {error, {home_away, Home}}
            end;
        Outcome ->
            Outcome
    end.

deliver(#channel{routes = []} = Channel, Message, Count, Bytes) ->
    purlin_channel_delivery:publish(Channel, Message, Count, Bytes);
deliver(#channel{key = Key, lossy = Lossy, routes = Routes} = Channel, Message, Count, Bytes) ->
    case purlin_channel_delivery:publish(Channel, Message, Count, Bytes) of
        ok -> purlin_channel_fanout:publish(Routes, {Key, Lossy}, Message, Count, Bytes);
        Error -> Error
    end.

records({single, Payload}) -> purlin_store_records:parts(Payload);
records({envelope, {Payload, Envelope, _}}) -> purlin_store_records:encode(Payload, Envelope);
records({bundle, {Label, Lines}}) -> purlin_store_records:of_lines(Label, purlin_lines:split(Lines)).

check(_Schema, _Message, Bytes) when Bytes > ?MAX_PAYLOAD_BYTES ->
    {error, {payload_too_large, ?MAX_PAYLOAD_BYTES}};
check(none, _Message, _Bytes) ->
    ok;
check(Schema, Message, _Bytes) ->
    case conforms(Schema, Message) of ok -> ok; {error, Why} -> {error, {schema, Why}} end.

conforms(Schema, {single, Payload}) when is_binary(Payload) -> purlin_schema:check(Schema, [Payload]);
conforms(Schema, {envelope, {Payload, _, _}}) -> conforms(Schema, {single, Payload});
conforms(Schema, {bundle, {none, Lines}}) -> purlin_schema:check(Schema, purlin_lines:split(Lines));
conforms(_Schema, _Message) -> {error, <<"the payload is not a JSON binary">>}.
