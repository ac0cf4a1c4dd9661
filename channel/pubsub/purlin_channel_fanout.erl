%% Gives a message to the taps that cover its channel, in the publisher's process.
-module(purlin_channel_fanout).

-export([routes/1, publish/5, offer/5, reaches_anyone/1, cores/1]).
-export_type([route/0]).

-include("purlin_channel.hrl").

%% A tap that gets every message, or the members of a group.
-type route() :: {each, #tap{}} | {one, Group :: binary(), [#tap{}, ...]}.

-spec routes(binary()) -> [route()].
routes(Key) ->
    {Alone, Members} = lists:partition(fun(#tap{group = Group}) -> Group =:= none end, purlin_channel_taps:matching(Key)),
    Groups = maps:groups_from_list(fun(#tap{group = Group}) -> Group end, lists:keysort(#tap.key, Members)),
    [{each, Tap} || Tap <- Alone] ++ [{one, Group, Taps} || {Group, Taps} <- maps:to_list(Groups)].

%% What a lossy channel has for a node whose window is full is counted as dropped.
-spec publish([route()], {Key :: binary(), Lossy :: boolean()}, purlin_channel_core:message(), pos_integer(),
              non_neg_integer()) -> ok.
publish([], _Source, _Message, _Count, _Bytes) ->
    ok;
publish([Route | Routes], Source, Message, Count, Bytes) ->
    _ = case {Route, Message} of
        {{each, Tap}, _} ->
            [give(Open, Source, Message, Count, Bytes) || Open <- open_taps([Tap])];
        {{one, Group, Taps}, {bundle, {Label, Lines}}} ->
            [share(Group, Taps, Source, {single, case Label of none -> Line; _ -> {Label, Line} end}, byte_size(Line), 0)
             || Line <- purlin_lines:split(Lines)];
        {{one, Group, Taps}, _} ->
            share(Group, Taps, Source, Message, Bytes, 0)
    end,
    publish(Routes, Source, Message, Count, Bytes).

%% To one tap, unless that has closed.
-spec offer(#tap{}, {Key :: binary(), Lossy :: boolean()}, purlin_channel_core:message(), pos_integer(),
            non_neg_integer()) -> IsTaken :: boolean().
offer(Tap, Source, Message, Count, Bytes) ->
    [give(Open, Source, Message, Count, Bytes) || {_, #channel{core = Core}} = Open <- open_taps([Tap]), is_heard(Core)]
        =:= [true].

-spec reaches_anyone([route()]) -> boolean().
reaches_anyone(Routes) -> lists:any(fun is_heard/1, cores(Routes)).

-spec cores([route()]) -> [purlin_channel_core:core()].
cores(Routes) ->
    Taps = lists:flatmap(fun({each, Tap}) -> [Tap]; ({one, _, Members}) -> Members end, Routes),
    [Core || {_, #channel{core = Core}} <- open_taps(Taps)].

%% Members take turns, and a full one is passed over. The publisher waits only if all are full and ask for that.
share(_Group, [], _Source, _Message, _Bytes, _Polls) ->
    ok;
share(Group, [#tap{turn = Turn} | _] = Taps, {Key, Lossy} = Source, Message, Bytes, Polls) ->
    {Served, Next} = lists:split(atomics:add_get(Turn, 1, 1) rem length(Taps), Taps),
    case first_with_room(Next ++ Served, []) of
        {room, {Tap, _} = Open} ->
            give(Open, Source, Message, 1, Bytes)
                orelse share(Group, members(Group, Key) -- [Tap], Source, Message, Bytes, Polls);
        {full, []} ->
            %% Others may have joined before the last of these left.
            case members(Group, Key) of Taps -> ok; Now -> share(Group, Now, Source, Message, Bytes, Polls) end;
        {full, Full} ->
            case [Open || {#tap{overflow = Overflow, subscriber = Pid}, _} = Open <- Full,
                          Lossy orelse Overflow =/= block orelse Pid =:= self()] of
                [Open | _] ->
                    give(Open, Source, Message, 1, Bytes);
                [] ->
                    receive after purlin_mailbox:poll_delay(Polls) -> ok end,
                    share(Group, members(Group, Key), Source, Message, Bytes, Polls + 1)
            end
    end.

members(Group, Key) -> [Tap || {one, Same, Members} <- routes(Key), Same =:= Group, Tap <- Members].

first_with_room([], Full) ->
    {full, Full};
first_with_room([Tap | Taps], Full) ->
    case [Open || {_, #channel{core = Core}} = Open <- open_taps([Tap]), is_heard(Core)] of
        [] ->
            first_with_room(Taps, Full);
        [{_, #channel{core = Core}} = Open] ->
            case not purlin_channel_core:has_full_peer(Core) andalso purlin_channel_actor:full_subscribers(Core) =:= [] of
                true -> {room, Open};
                false -> first_with_room(Taps, [Open | Full])
            end
    end.

%% False if the tap has closed meanwhile.
give({#tap{filter = Filter}, #channel{core = Core} = Channel}, {Key, Lossy}, {Kind, Content} = Message, Count, Bytes) ->
    Named = case Filter of
        {tagged, Tag, _} -> {Kind, Content, {Tag, Key}};
        {pattern, _} -> {Kind, Content, Key};
        {name, _} -> Message
    end,
    case Lossy andalso purlin_channel_core:has_full_peer(Core) of
        true -> _ = purlin_channel_core:pass_over(Core, Count), true;
        false -> purlin_channel_delivery:publish(Channel, Named, Count, Bytes) =:= ok
    end.

open_taps(Taps) -> [{Tap, Channel} || #tap{key = Key} = Tap <- Taps, #channel{} = Channel <- [purlin_channel_sup:lookup(Key)]].

is_heard(Core) -> purlin_channel_core:audience(Core) > 0.
