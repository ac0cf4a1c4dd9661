%% Turns what a connection gets from its subscriptions into output for its client.
-module(purlin_nats_delivery).

-export([deliver/3]).

-type context() :: {purlin_nats_subscriptions:subscriptions(), purlin_nats_output:output()}.

%% For a message, an envelope or a bundle, as any subscriber gets them.
-spec deliver(tuple(), TakesHeaders :: boolean(), context()) -> context().
deliver({purlin_channel, {Tag, Subject}, Payload}, _TakesHeaders, Context) ->
    add(Tag, Subject, {single, Payload}, false, Context);
deliver({purlin_channel_envelope, {Tag, Subject}, Payload, Envelope}, TakesHeaders, Context) ->
    add(Tag, Subject, purlin_channel_sending:message(Payload, Envelope), TakesHeaders, Context);
deliver({purlin_channel_bundle, {Tag, _}, {{purlin_nats_run, Count}, Run}}, _TakesHeaders, Context) ->
    {Subscriptions, Output} = Context,
    case purlin_nats_subscriptions:count_all(Tag, Count, Subscriptions) of
        {Sid, Counted} ->
            Parts = case purlin_nats_output:fitting(byte_size(Sid)) of
                Most when Most < Count -> purlin_nats_wire:divide(Run, Most);
                _ -> [{Count, Run}]
            end,
            Add = fun({InPart, Part}, Before) ->
                purlin_nats_output:add({run, Sid, Part}, byte_size(Part) + InPart * byte_size(Sid), Before)
            end,
            {Counted, lists:foldl(Add, Output, Parts)};
        false ->
            lists:foldl(fun({publish, Subject, Message, _}, Before) -> add(Tag, Subject, Message, false, Before) end,
                        Context, purlin_nats_wire:expand(Run))
    end;
deliver({purlin_channel_bundle, {Tag, Subject}, {Label, Lines}}, _TakesHeaders, {Subscriptions, Output} = Context) ->
    Count = purlin_lines:count(Lines),
    case Label =:= none andalso purlin_nats_subscriptions:count_all(Tag, Count, Subscriptions) of
        {Sid, Counted} -> {Counted, add_lines(Subject, Sid, Lines, Count, Output)};
        false -> add(Tag, Subject, {bundle, {Label, Lines}}, false, Context)
    end.

add(Tag, Subject, {bundle, {Label, Lines}}, TakesHeaders, Context) ->
    Add = fun(Line, Before) ->
        add(Tag, Subject, {single, case Label of none -> Line; _ -> {Label, Line} end}, TakesHeaders, Before)
    end,
    lists:foldl(Add, Context, purlin_lines:split(Lines));
add(Tag, Subject, Message, TakesHeaders, {Subscriptions, Output}) ->
    case {purlin_nats_subscriptions:count(Tag, Subject, Message, Subscriptions), Message} of
        {{none, Counted}, _} ->
            {Counted, Output};
        {{Sid, Counted}, {single, Payload}} ->
            Bytes = as_bytes(Payload),
            {Counted, purlin_nats_output:add({Subject, Sid, Bytes}, overhead(Subject, Sid) + byte_size(Bytes), Output)};
        {{Sid, Counted}, {envelope, {Payload, Envelope, _}}} ->
            Headers = case TakesHeaders of true -> maps:get(headers, Envelope, none); false -> none end,
            Item = {Subject, Sid, as_bytes(Payload), maps:get(reply_to, Envelope, <<>>), Headers},
            {Counted, purlin_nats_output:add(Item, erlang:external_size(Item), Output)}
    end.

%% As `purlin sub` prints it.
as_bytes(Payload) when is_binary(Payload) -> Payload;
as_bytes(Payload) -> unicode:characters_to_binary(io_lib:format("~0tp", [Payload])).

%% Each line gets a subject and an id, so a bundle can grow a great deal, and is then queued in parts.
add_lines(Subject, Sid, Lines, Count, Output) ->
    Bytes = byte_size(Lines) + Count * overhead(Subject, Sid),
    case purlin_nats_output:fitting(Bytes) > 0 orelse Count =:= 1 of
        true ->
            purlin_nats_output:add({lines, Subject, Sid, Lines}, Bytes, Output);
        false ->
            {First, Second} = halves(Lines),
            InFirst = purlin_lines:count(First),
            add_lines(Subject, Sid, Second, Count - InFirst, add_lines(Subject, Sid, First, InFirst, Output))
    end.

halves(Lines) ->
    case purlin_lines:whole_size(binary_part(Lines, 0, byte_size(Lines) div 2)) of
        0 -> split_binary(Lines, element(1, binary:match(Lines, <<"\n">>)) + 1);
        Size -> split_binary(Lines, Size)
    end.

overhead(Subject, Sid) -> byte_size(Subject) + byte_size(Sid) + byte_size(<<"MSG   123\r\n\r\n">>).
