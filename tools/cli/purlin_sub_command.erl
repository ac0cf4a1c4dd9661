%% `purlin sub`: prints a channel's messages, one a line. A payload that is not a binary is printed as a term.
-module(purlin_sub_command).

-export([main/1]).

%% In messages, of which one may be a bundle of lines.
-define(MAX_PENDING, 256).
-define(MAX_GATHERED, 256).

-spec main(map()) -> 0.
main(#{overflow := Overflow} = Request) ->
    Channel = purlin_pub_command:open(Request),
    case purlin_channel:subscribe(Channel, #{overflow => Overflow, max_pending => ?MAX_PENDING, bundles => true}) of
        ok -> purlin_request:write([{stderr, label, <<>>, <<"subscribed\n">>}]);
        {error, Reason} -> purlin_request:fail(purlin_channel:format_error(Reason))
    end,
    End = print(maps:get(count, Request, infinity), [], 0),
    %% Leaving in good order tells publishers that nothing was lost.
    purlin_channel:leave(Channel),
    case End of
        done -> 0;
        overflow -> purlin_request:fail("disconnected, because the reader is too slow");
        Failure -> purlin_request:fail(Failure)
    end.

%% Gathers what has arrived, newest first, and writes it when no more has.
print(0, Pieces, _Gathered) ->
    write(Pieces, fun() -> done end);
print(Left, Pieces, ?MAX_GATHERED) ->
    write(Pieces, fun() -> print(Left, [], 0) end);
print(Left, Pieces, Gathered) ->
    receive
        {purlin_channel_closed, _, Why} ->
            write(Pieces, fun() -> ending(Why) end);
        Message ->
            {Piece, StillLeft} = render(Message, Left),
            print(StillLeft, [Piece | Pieces], Gathered + 1)
    after case Pieces of [] -> infinity; _ -> 0 end ->
        write(Pieces, fun() -> print(Left, [], 0) end)
    end.

write(Pieces, Continue) ->
    case purlin_stdio:write(lists:reverse(Pieces)) of
        ok -> Continue();
        {error, Reason} -> {write, Reason}
    end.

ending(closed) -> done;
ending(overflow) -> overflow;
ending(Why) -> purlin_channel:format_error(Why).

render({purlin_channel, _, Payload}, Left) ->
    {output(text([Payload])), less(Left, 1)};
render({purlin_channel_bundle, _, {none, Lines}}, infinity) ->
    {output(Lines), infinity};
render({purlin_channel_bundle, _, {Label, Lines}}, Left) ->
    case purlin_lines:count(Lines) of
        Count when Label =:= none, Count =< Left ->
            {output(Lines), Left - Count};
        Count ->
            Wanted = lists:sublist(purlin_lines:split(Lines), min(Count, Left)),
            Payloads = case Label of none -> Wanted; _ -> [{Label, Line} || Line <- Wanted] end,
            {output(text(Payloads)), less(Left, length(Wanted))}
    end;
render({purlin_channel_dropped, _, Count}, Left) ->
    {purlin_stdio:remark(["dropped ", integer_to_list(Count), " messages"]), Left};
render({purlin_channel_gap, _, Node}, Left) ->
    {purlin_stdio:remark(["lost node ", atom_to_binary(Node), "; its messages may be missing"]), Left};
render(_Other, Left) ->
    {output(<<>>), Left}.

output(Lines) -> {stdout, label, <<>>, Lines}.

text(Payloads) -> iolist_to_binary([[line(Payload), $\n] || Payload <- Payloads]).

line(Payload) when is_binary(Payload) -> Payload;
line(Payload) -> unicode:characters_to_binary(io_lib:format("~0tp", [Payload])).

less(infinity, _Count) -> infinity;
less(Left, Count) -> Left - Count.
