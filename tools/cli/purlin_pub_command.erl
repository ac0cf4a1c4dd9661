%% `purlin pub`: publishes stdin, as many lines at a time as have arrived. A line that is refused is reported
%% and passed over, and makes the status 1.
-module(purlin_pub_command).

-export([main/1, open/1]).

-define(MAX_LINE_BYTES, (64 bsl 20)).
%% A longer unfinished line is set aside instead of being copied before every read.
-define(MAX_CARRIED_BYTES, (16 bsl 10)).

-record(input, {channel :: binary(), lines = 0 :: non_neg_integer(), status = 0 :: 0 | 1}).

-spec main(map()) -> 0 | 1.
main(Request) ->
    Channel = open(Request),
    #input{status = Status} = read(<<>>, [], #input{channel = Channel}),
    Flushed = purlin_channel:flush(Channel, infinity),
    purlin_channel:leave(Channel),
    case Flushed of
        ok -> Status;
        {error, Reason} -> purlin_request:fail(purlin_channel:format_error(Reason))
    end.

%% Opens the channel that the request names, or ends the command.
-spec open(map()) -> binary().
open(#{channel := Channel} = Request) ->
    Options = maps:from_list([{schema, read_schema(File)} || #{schema_file := File} <- [Request]]),
    case purlin_channel:open(Channel, Options) of
        ok -> Channel;
        {error, Reason} -> purlin_request:fail(purlin_channel:format_error(Reason))
    end.

read_schema(File) ->
    case purlin_schema:read_file(File) of
        {ok, Text} -> Text;
        {error, Why} -> purlin_request:fail([File, ": ", Why])
    end.

%% Aside and then Carried are the start of an unfinished line.
read(Carried, Aside, Input) when byte_size(Carried) > ?MAX_CARRIED_BYTES ->
    %% Just over the limit is enough to get the line refused.
    read(<<>>, case iolist_size(Aside) > ?MAX_LINE_BYTES of true -> Aside; false -> [Aside, Carried] end, Input);
read(Carried, Aside, Input) ->
    case purlin_stdio:read(Carried) of
        eof when Carried =:= <<>>, Aside =:= [] ->
            Input;
        eof ->
            publish(iolist_to_binary([Aside, Carried, $\n]), Input);
        {error, Reason} ->
            purlin_request:fail(["cannot read the input: ", file:format_error(Reason)]);
        Text ->
            case split_binary(Text, purlin_lines:whole_size(Text)) of
                {<<>>, Rest} -> read(Rest, Aside, Input);
                {Lines, Rest} when Aside =:= [] -> read(Rest, [], publish(Lines, Input));
                {Lines, Rest} -> read(Rest, [], publish(iolist_to_binary([Aside, Lines]), Input))
            end
    end.

publish(Lines, #input{channel = Channel, lines = Before} = Input) ->
    Count = purlin_lines:count(Lines),
    case purlin_channel:publish_lines(Channel, none, Lines) of
        ok ->
            Input#input{lines = Before + Count};
        {error, {Refusal, _} = Reason} when Refusal =:= schema; Refusal =:= payload_too_large ->
            refused(Lines, Count, Reason, Input);
        {error, Reason} ->
            purlin_request:fail(purlin_channel:format_error(Reason))
    end.

refused(Line, 1, {Refusal, _} = Reason, #input{lines = Before} = Input) ->
    case Refusal =:= schema andalso purlin_schema:is_blank(Line) of
        true ->
            Input#input{lines = Before + 1};
        false ->
            purlin_request:remark(["line ", integer_to_list(Before + 1), ": ", purlin_channel:format_error(Reason)]),
            Input#input{lines = Before + 1, status = 1}
    end;
refused(Lines, _Count, _Reason, Input) ->
    lists:foldl(fun(Line, Acc) -> publish(<<Line/binary, $\n>>, Acc) end, Input, purlin_lines:split(Lines)).
