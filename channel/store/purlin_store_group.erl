%% Who in a group of a durable channel has been given which message. An offset is owed from when it is first
%% given out until it is acknowledged, so the members' limits bound all of this.
-module(purlin_store_group).

-export([new/1, position/1, join/3, leave/2, acknowledge/2, share/3]).
-export_type([group/0]).

-record(member, {limit :: pos_integer(), held = 0 :: non_neg_integer()}).

-record(group, {
    next :: purlin_store:offset(),
    held = #{} :: #{purlin_store:offset() => pid()},
    %% Owed, and held by nobody.
    returned :: ordsets:ordset(purlin_store:offset()),
    members = #{} :: #{pid() => #member{}},
    %% The members, starting with the one that has waited longest.
    turns = [] :: [pid()],
    %% What has been read and not yet given out.
    ahead = [] :: [purlin_store_records:item()]
}).

-opaque group() :: #group{}.
-type read() :: fun((purlin_store:offset()) -> [purlin_store_records:item(), ...]).

-spec new(purlin_store_disk:position()) -> group().
new({Next, Owed}) -> #group{next = Next, returned = ordsets:from_list(Owed)}.

-spec position(group()) -> purlin_store_disk:position().
position(#group{next = Next, held = Held, returned = Returned}) -> {Next, Returned ++ maps:keys(Held)}.

-spec join(pid(), Limit :: pos_integer(), group()) -> group().
join(Pid, Limit, Before) ->
    #group{members = Members, turns = Turns} = Group = leave(Pid, Before),
    Group#group{members = Members#{Pid => #member{limit = Limit}}, turns = Turns ++ [Pid]}.

-spec leave(pid(), group()) -> group().
leave(Pid, #group{held = Held, returned = Returned, members = Members, turns = Turns} = Group) ->
    Its = [Offset || {Offset, Holder} <- maps:to_list(Held), Holder =:= Pid],
    Group#group{held = maps:without(Its, Held), returned = ordsets:union(ordsets:from_list(Its), Returned),
                members = maps:remove(Pid, Members), turns = lists:delete(Pid, Turns), ahead = []}.

-spec acknowledge([purlin_store:offset()], group()) -> group().
acknowledge(Offsets, #group{returned = Returned} = Group) ->
    lists:foldl(fun release/2, Group#group{returned = ordsets:subtract(Returned, ordsets:from_list(Offsets))}, Offsets).

%% Gives what there is before End to the members that have room, in turn and in equal shares.
-spec share(End :: purlin_store:offset(), read(), group()) -> {[{pid(), purlin_store_records:item()}], group()}.
share(End, Read, #group{next = Next, returned = Returned, turns = Turns} = Group) ->
    share(End, Read, max(1, (length(Returned) + End - Next) div max(1, length(Turns))), Group, []).

share(End, _Read, _Share, #group{next = Next, returned = []} = Group, Given) when Next >= End ->
    {lists:reverse(Given), Group};
share(End, Read, Share, #group{members = Members, turns = Turns} = Group, Given) ->
    case lists:search(fun(Pid) -> room(maps:get(Pid, Members)) > 0 end, Turns) of
        {value, Pid} ->
            {Item, Taken} = take(min(Share, room(maps:get(Pid, Members))), Read, Group),
            Served = hold(Pid, Item, Taken#group{turns = lists:delete(Pid, Turns) ++ [Pid]}),
            share(End, Read, Share, Served, [{Pid, Item} | Given]);
        false ->
            {lists:reverse(Given), Group}
    end.

room(#member{limit = Limit, held = Held}) -> Limit - Held.

take(Most, Read, #group{returned = [First | _] = Returned} = Group) ->
    {{_, Count, _} = Item, _} = head(min(Most, run_length(Returned, First)), Read(First)),
    {Item, Group#group{returned = lists:nthtail(Count, Returned)}};
take(Most, Read, #group{next = Next, ahead = []} = Group) ->
    take(Most, Read, Group#group{ahead = Read(Next)});
take(Most, _Read, #group{next = Next, ahead = [{_, All, Content} | _] = Ahead} = Group) ->
    %% A loss takes no room, and is told to one member.
    {{_, Count, _} = Item, Rest} = head(case is_binary(Content) of true -> Most; false -> All end, Ahead),
    {Item, Group#group{next = Next + Count, ahead = Rest}}.

head(Most, [{_, Count, _} = Item | Items]) when Count =< Most ->
    {Item, Items};
head(Most, [Item | Items]) ->
    {Head, Tail} = purlin_store_records:split_item(Most, Item),
    {Head, [Tail | Items]}.

run_length([Offset | Offsets], Offset) -> 1 + run_length(Offsets, Offset + 1);
run_length(_Offsets, _Expected) -> 0.

hold(Pid, {First, Count, Records}, #group{held = Held, members = Members} = Group) when is_binary(Records) ->
    Group#group{held = maps:merge(Held, maps:from_keys(lists:seq(First, First + Count - 1), Pid)),
                members = count_held(Pid, Count, Members)};
hold(_Pid, _Loss, Group) ->
    Group.

release(Offset, #group{held = Held, members = Members} = Group) ->
    case maps:take(Offset, Held) of
        {Pid, Rest} -> Group#group{held = Rest, members = count_held(Pid, -1, Members)};
        error -> Group
    end.

count_held(Pid, Change, Members) ->
    #{Pid := #member{held = Held} = Member} = Members,
    Members#{Pid := Member#member{held = Held + Change}}.
