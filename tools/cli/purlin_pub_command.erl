%% `purlin pub`: publishes stdin, as many lines at a time as have arrived. A line that is refused is reported
%% and passed over, and makes the status 1.
-module(purlin_pub_command).

-export([main/1, open/1]).

-define(MAX_LINE_BYTES, (64 bsl 20)).
%% A longer unfinished line is set aside instead of being copied before every read.
-define(MAX_CARRIED_BYTES, (16 bsl 10)).
-define(STOP_PATIENCE_MS, 5000).

-record(input, {channel :: binary(), lines = 0 :: non_neg_integer(), status = 0 :: 0 | 1}).

-spec main(map()) -> 0 | 1 | 130 | 143.
main(Request) ->
    purlin_request:forward_signals(),
    Command = self(),
    Publisher = spawn_link(fun() -> Command ! {status, publish_input(Request)} end),
    receive
        {status, Status} ->
            Status;
        {signal, Signal} ->
            unlink(Publisher),
            exit(Publisher, kill),
            purlin_request:remark(["stopped by ", string:uppercase(atom_to_list(Signal)), " before all was delivered"]),
            {_, Drained} = spawn_monitor(fun purlin_channel_sup:drain/0),
            receive {'DOWN', Drained, _, _, _} -> ok; {signal, _} -> ok after ?STOP_PATIENCE_MS -> ok end,
            purlin_request:interrupted_status(Signal)
    end.

publish_input(Request) ->
    Channel = open(Request),
    #input{status = Status} = read(<<>>, [], #input{channel = Channel}),
    Flushed = purlin_channel:flush(Channel, infinity),
    %% Leaving in good order, the taps too, tells subscribers that nothing was lost.
    _ = [purlin_channel:leave(Key) || {#{name := Key}, _} <- purlin_channel_sup:list()],
    case Flushed of
        ok -> Status;
        {error, Reason} -> purlin_request:fail(purlin_channel:format_error(Reason))
    end.

%% Opens the channel that the request names, or ends the command.
-spec open(map()) -> binary().
open(#{channel := Channel} = Request) ->
    Retain = maps:with([bytes, seconds], Request),
    Options = maps:from_list([{schema, read_schema(File)} || #{schema_file := File} <- [Request]] ++
                             [{durable, Home} || #{durable := Home} <- [Request]] ++ [{retain, Retain} || Retain =/= #{}]),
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
        {error, {Failure, _} = Reason} when Before > 0, Failure =:= store orelse Failure =:= home_away ->
            purlin_request:fail([purlin_channel:format_error(Reason), "; the lines up to ", integer_to_list(Before),
                                 " are stored"]);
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
