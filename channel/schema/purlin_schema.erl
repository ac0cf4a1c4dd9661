%% JSON Schema; see docs/schemas.md. The natives are in schema_natives.cpp, and run off the schedulers.
-module(purlin_schema).

-export([compile/1, check/2, read_file/1, is_blank/1]).
-export_type([schema/0]).

-type schema() :: reference().

-spec compile(binary()) -> {ok, schema()} | {error, Why :: binary()}.
compile(_) -> erlang:nif_error(undef).

%% The error is that of the first payload to fail, and names the path and the rule.
-spec check(schema(), Payloads :: [binary()]) -> ok | {error, Why :: binary()}.
check(_, _) -> erlang:nif_error(undef).

%% The text of a valid schema, in UTF-8 and without the byte order mark that the file may have.
-spec read_file(file:name_all()) -> {ok, binary()} | {error, Why :: iodata()}.
read_file(File) ->
    case file:read_file(File) of
        {ok, Bytes} ->
            Text = to_utf8(Bytes),
            case compile(Text) of {ok, _} -> {ok, Text}; {error, Why} -> {error, ["schema: ", Why]} end;
        {error, Reason} ->
            {error, file:format_error(Reason)}
    end.

%% Whether a line holds no JSON at all.
-spec is_blank(binary()) -> boolean().
is_blank(<<Byte, Rest/binary>>) when Byte =:= $\s; Byte =:= $\t; Byte =:= $\r; Byte =:= $\n -> is_blank(Rest);
is_blank(<<16#FEFF/utf8, Rest/binary>>) -> is_blank(Rest);
is_blank(Rest) -> Rest =:= <<>>.

to_utf8(Bytes) ->
    {Encoding, MarkSize} = unicode:bom_to_encoding(Bytes),
    {_Mark, Text} = split_binary(Bytes, MarkSize),
    case MarkSize > 0 andalso unicode:characters_to_binary(Text, Encoding) of
        Converted when is_binary(Converted) -> Converted;
        _ -> Text
    end.
