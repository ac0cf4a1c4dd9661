%% Messages as a batch stores them, end to end. docs/store-format.md gives the layout.
-module(purlin_store_records).

-export([encode/2, parts/1, of_lines/2, next/1, skip/2, cut/2, split_item/2]).
-export_type([records/0, item/0]).

-define(BINARY, 0).
-define(TERM, 1).
-define(ENVELOPE, 2).

-type records() :: binary().
%% What became of a run of offsets.
-type item() :: {First :: purlin_store:offset(), Count :: pos_integer(),
                 records() | expired | {damaged, File :: binary()}}.

-spec encode(Payload :: term(), Envelope :: map()) -> records().
encode(Payload, Envelope) when map_size(Envelope) > 0 -> record(?ENVELOPE, external({Payload, Envelope}));
encode(Payload, _Envelope) when is_binary(Payload) -> record(?BINARY, Payload);
encode(Payload, _Envelope) -> record(?TERM, external(Payload)).

%% As encode/2 with no envelope, and without copying a binary.
-spec parts(Payload :: term()) -> iodata().
parts(Payload) when is_binary(Payload) -> [<<?BINARY, (byte_size(Payload)):32>>, Payload];
parts(Payload) -> encode(Payload, #{}).

-spec of_lines(Label :: term(), [binary()]) -> records().
of_lines(none, Lines) -> << <<?BINARY, (byte_size(Line)):32, Line/binary>> || Line <- Lines>>;
of_lines(Label, Lines) -> << <<(encode({Label, Line}, #{}))/binary>> || Line <- Lines>>.

%% A term is `unreadable` if this release has no such type.
-spec next(records()) -> {Payload :: term(), Envelope :: map(), records()} | {unreadable, records()}.
next(<<?BINARY, Size:32, Payload:Size/binary, Rest/binary>>) ->
    {Payload, #{}, Rest};
next(<<Kind, Size:32, Bytes:Size/binary, Rest/binary>>) ->
    try {Kind, binary_to_term(Bytes)} of
        {?TERM, Payload} -> {Payload, #{}, Rest};
        {?ENVELOPE, {Payload, Envelope}} -> {Payload, Envelope, Rest}
    catch
        error:badarg -> {unreadable, Rest}
    end.

-spec skip(non_neg_integer(), records()) -> records().
skip(0, <<Records/binary>>) -> Records;
skip(Count, <<_Kind, Size:32, _:Size/binary, Rest/binary>>) -> skip(Count - 1, Rest).

%% Cuts after the record that reaches Bytes, or after the last.
-spec cut(records(), Bytes :: pos_integer()) -> {Count :: pos_integer(), records(), Rest :: records()}.
cut(Records, Bytes) ->
    {Count, Size} = measure(Records, Bytes, 0, 0),
    {Head, Rest} = split_binary(Records, Size),
    {Count, Head, Rest}.

%% The first Count offsets of an item that has more, and the others.
-spec split_item(pos_integer(), item()) -> {item(), item()}.
split_item(Count, {First, All, Records}) when is_binary(Records) ->
    {Head, Rest} = split_binary(Records, byte_size(Records) - byte_size(skip(Count, Records))),
    {{First, Count, Head}, {First + Count, All - Count, Rest}};
split_item(Count, {First, All, Loss}) ->
    {{First, Count, Loss}, {First + Count, All - Count, Loss}}.

measure(<<_Kind, Size:32, _:Size/binary, Rest/binary>>, Bytes, Count, Total) when Total < Bytes ->
    measure(Rest, Bytes, Count + 1, Total + 5 + Size);
measure(<<_/binary>>, _Bytes, Count, Total) ->
    {Count, Total}.

record(Kind, Bytes) -> <<Kind, (byte_size(Bytes)):32, Bytes/binary>>.

%% The default spelling of atoms differs between releases.
external(Term) -> term_to_binary(Term, [{minor_version, 2}]).
