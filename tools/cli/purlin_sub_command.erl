%% `purlin sub`: prints the messages of some channels and patterns, one a line, and acknowledges what it has written.
-module(purlin_sub_command).

-export([main/1]).

%% In messages, of which one may be a bundle of lines.
-define(MAX_PENDING, 256).
%% A stored message never is, and each write is followed by a sync at its home.
-define(MAX_PENDING_STORED, 4096).
-define(ACK_RETRY_MS, 500).
-define(STOP_PATIENCE_MS, 3000).

-record(state, {
    format :: text | json,
    acknowledges :: consumer | group | none,
    subscriptions :: non_neg_integer(),
    left :: non_neg_integer() | infinity,
    max_gathered :: pos_integer(),
    %% What has arrived since the last write, newest first.
    pieces = [] :: [purlin_stdio:piece()],
    gathered = 0 :: non_neg_integer(),
    unacknowledged = [] :: [{Channel :: binary(), purlin_store:offset()}],
    status = 0 :: 0 | 1
}).

%% One that may have lines to acknowledge does so before a signal ends it, unless its output is stuck.
-spec main(map()) -> 0 | 1 | 130 | 143.
main(Request) when is_map_key(consumer, Request); is_map_key(group, Request); is_map_key(from, Request) ->
    purlin_request:forward_signals(),
    Command = self(),
    Subscriber = spawn_link(fun() -> Command ! {status, follow(Request)} end),
    receive
        {status, Status} ->
            Status;
        {signal, Signal} ->
            Subscriber ! stop,
            receive {status, _} -> ok; {signal, _} -> ok after ?STOP_PATIENCE_MS -> ok end,
            purlin_request:interrupted_status(Signal)
    end;
main(Request) ->
    follow(Request).

follow(#{overflow := Overflow, format := Format} = Request) ->
    Channels = lists:uniq(maps:get(channels, Request, [])),
    Patterns = lists:uniq(maps:get(patterns, Request, [])),
    Replays = is_map_key(from, Request) orelse is_map_key(consumer, Request),
    Pending = case Replays andalso not is_map_key(group, Request) of true -> ?MAX_PENDING_STORED; false -> ?MAX_PENDING end,
    Options = (maps:with([from, consumer, group], Request))#{overflow => Overflow, max_pending => Pending, bundles => true},
    _ = [open(Request#{channel => Channel}, Replays) || Channel <- Channels],
    _ = [check(purlin_channel:subscribe(Channel, Options)) || Channel <- Channels],
    _ = [check(purlin_channel:subscribe_pattern(Pattern, Options)) || Pattern <- Patterns],
    purlin_request:write([{stderr, label, <<>>, <<"subscribed\n">>}]),
    End = print(#state{format = Format, subscriptions = length(Channels ++ Patterns), max_gathered = Pending,
                       acknowledges = hd([Role || Role <- [group, consumer], is_map_key(Role, Request)] ++ [none]),
                       left = maps:get(count, Request, infinity)}),
    %% Leaving in good order tells publishers that nothing was lost.
    lists:foreach(fun purlin_channel:leave/1, Channels),
    lists:foreach(fun purlin_channel:unsubscribe_pattern/1, Patterns),
    case End of
        {done, Status} -> Status;
        Failure -> purlin_request:fail(Failure)
    end.

%% A reader may come before the first publisher, but does not make a plain channel durable unasked.
open(#{channel := Channel} = Request, Replays) ->
    IsNew = Replays andalso purlin_channel:stored(Channel) =:= {error, not_found},
    purlin_pub_command:open(maps:merge(maps:from_list([{durable, true} || IsNew]), Request)).

check(ok) -> ok;
check({error, Reason}) -> purlin_request:fail(purlin_channel:format_error(Reason)).

print(#state{left = Left, subscriptions = Subscriptions} = State) when Left =:= 0; Subscriptions =:= 0 ->
    write(State, fun
        (#state{unacknowledged = [], status = Status}, _) -> {done, Status};
        (_, Reason) -> ["cannot acknowledge the last lines: ", purlin_channel:format_error(Reason)]
    end);
print(#state{gathered = Most, max_gathered = Most} = State) ->
    write(State, fun(Written, _) -> print(Written) end);
print(#state{pieces = Pieces, gathered = Gathered, unacknowledged = Unacknowledged} = State) ->
    receive
        stop ->
            print(State#state{left = 0});
        {purlin_channel_closed, _, closed} ->
            print(State#state{subscriptions = State#state.subscriptions - 1});
        {purlin_channel_closed, _, overflow} ->
            write(State, fun(_, _) -> "disconnected, because the reader is too slow" end);
        {purlin_channel_closed, _, Why} ->
            write(State, fun(_, _) -> purlin_channel:format_error(Why) end);
        Message ->
            print(gather(Message, State#state{gathered = Gathered + 1}))
    after if Pieces =/= [] -> 0; Unacknowledged =/= [] -> ?ACK_RETRY_MS; true -> infinity end ->
        write(State, fun(Written, _) -> print(Written) end)
    end.

%% Continue also gets why some lines are still unacknowledged, if they are.
write(#state{pieces = Pieces, unacknowledged = Written} = State, Continue) ->
    case purlin_stdio:write(lists:reverse(Pieces)) of
        ok ->
            ByChannel = maps:groups_from_list(fun({Channel, _}) -> Channel end, fun({_, Offset}) -> Offset end, Written),
            Failed = [{Channel, Offsets, Reason} || {Channel, Offsets} <- maps:to_list(ByChannel),
                                                    {error, Reason} <- [purlin_channel:ack(Channel, Offsets)]],
            Left = [{Channel, Offset} || {Channel, Offsets, _} <- Failed, Offset <- Offsets],
            Continue(State#state{pieces = [], gathered = 0, unacknowledged = Left},
                     hd([Reason || {_, _, Reason} <- Failed] ++ [none]));
        {error, Reason} ->
            {write, Reason}
    end.

gather({purlin_channel, Channel, Payload}, State) ->
    show(Channel, none, [Payload], State);
gather({purlin_channel_request, Channel, _ReplyTo, Payload}, State) ->
    show(Channel, none, [Payload], State);
gather({purlin_channel_record, Channel, Offset, Payload}, #state{acknowledges = Role, unacknowledged = Before} = State) ->
    Unacknowledged =
        case {Role, Before} of
            {none, _} -> [];
            {consumer, [{Channel, _} | Others]} -> [{Channel, Offset} | Others];
            _ -> [{Channel, Offset} | Before]
        end,
    show(Channel, Offset, [Payload], State#state{unacknowledged = Unacknowledged});
gather({purlin_channel_bundle, _, {none, Lines}}, #state{format = text, left = infinity} = State) ->
    add(output(Lines), 0, State);
gather({purlin_channel_bundle, Channel, {Label, Lines}}, #state{format = Format, left = Left} = State) ->
    case purlin_lines:count(Lines) of
        Count when Format =:= text, Label =:= none, Count =< Left ->
            add(output(Lines), Count, State);
        Count ->
            Wanted = lists:sublist(purlin_lines:split(Lines), min(Count, Left)),
            show(Channel, none, case Label of none -> Wanted; _ -> [{Label, Line} || Line <- Wanted] end, State)
    end;
gather({purlin_channel_dropped, _, Count}, State) ->
    remark(["dropped ", integer_to_list(Count), " messages"], State);
gather({purlin_channel_gap, _, Node}, State) ->
    remark(["lost node ", atom_to_binary(Node), "; its messages may be missing"], State);
gather({purlin_channel_damaged, Channel, #{file := File, first := First, last := Last}}, State) ->
    remark([File, io_lib:format(" is damaged: offsets ~b to ~b of ", [First, Last]), Channel, " cannot be read"],
           State#state{status = 1});
gather(_Other, State) ->
    State.

show(_Channel, _Offset, Payloads, #state{format = text} = State) ->
    add(output(iolist_to_binary([[line(Payload), $\n] || Payload <- Payloads])), length(Payloads), State);
show(Channel, Offset, Payloads, #state{format = json} = State) ->
    Opening = [<<"{\"channel\":">>, purlin_stdio:json_string(Channel),
               [[<<",\"offset\":">>, integer_to_binary(Offset)] || Offset =/= none]],
    add(output(iolist_to_binary([[Opening, json_payload(Payload), "}\n"] || Payload <- Payloads])), length(Payloads), State).

json_payload(Payload) when is_binary(Payload) ->
    IsText = is_binary(unicode:characters_to_binary(Payload)),
    [<<",\"payload\":">>, purlin_stdio:json_string(Payload),
     [[<<",\"payload_base64\":\"">>, base64:encode(Payload), $"] || not IsText]];
json_payload(Term) ->
    [json_payload(line(Term)), <<",\"term\":true">>].

line(Payload) when is_binary(Payload) -> Payload;
line(Payload) -> unicode:characters_to_binary(io_lib:format("~0tp", [Payload])).

output(Lines) -> {stdout, label, <<>>, Lines}.

remark(Text, State) -> add(purlin_stdio:remark(Text), 0, State).

add(Piece, Messages, #state{pieces = Pieces, left = Left} = State) ->
    State#state{pieces = [Piece | Pieces], left = case Left of infinity -> infinity; _ -> Left - Messages end}.
