%% One durable channel, as its home node has it in memory. A function that gives steps has changed nothing
%% elsewhere, so its result can be thrown away if they cannot be committed.
-module(purlin_store_channel).

-export([load/2, new/3, configure/2, ledger/1, info/1]).
-export([append/3, acknowledge/3, seal/2, serve/2, is_overgrown/1, tidy/3]).
-export([attach/3, await/3, detach/2, readers/1]).
-export_type([channel/0]).

-include("purlin_store.hrl").

-define(DEFAULT_KEY_SECONDS, 120).
%% A batch is what retention drops and what damage takes, so it is kept small.
-define(BATCH_BYTES, (64 bsl 10)).

-record(channel, {
    ledger :: #ledger{},
    keys = purlin_store_keys:new() :: purlin_store_keys:keys(),
    consumers = #{} :: #{binary() => purlin_store:offset()},
    groups = #{} :: #{binary() => purlin_store_group:group()},
    readers = #{} :: #{pid() => alone | {group, binary()}},
    waiting = #{} :: #{pid() => purlin_store:offset()},
    %% No batch is older than this.
    oldest_time = 0 :: integer(),
    %% What the next commit is to store, newest first.
    unsealed = [] :: [purlin_store_records:records()],
    unsealed_count = 0 :: non_neg_integer(),
    unsealed_keys = [] :: [{binary(), purlin_store:offset()}],
    moved = [] :: [purlin_store_disk:reader()],
    %% What the last commit stored, until it has been served.
    fresh = [] :: [purlin_store_records:item()]
}).

-opaque channel() :: #channel{}.
-type steps() :: [purlin_store_engine:step()].

-spec load(purlin_store_disk:disk(), #ledger{}) -> channel().
load(Disk, Ledger) ->
    Keys = lists:foldl(fun({Time, Key, Offset}, Known) -> purlin_store_keys:add(Key, Time, Offset, Known) end,
                       purlin_store_keys:new(),
                       [{Time, Key, Offset} || {Time, Row} <- purlin_store_disk:keys(Disk, Ledger), {Key, Offset} <- Row]),
    Positions = maps:to_list(purlin_store_disk:positions(Disk, Ledger)),
    #channel{ledger = Ledger, keys = Keys,
             consumers = maps:from_list([{Name, Next} || {{consumer, Name}, {Next, _}} <- Positions]),
             groups = maps:from_list([{Name, purlin_store_group:new(At)} || {{group, Name}, At} <- Positions])}.

-spec new(Id :: pos_integer(), binary(), purlin_store:settings()) -> {steps(), channel()}.
new(Id, Name, Settings) ->
    Ledger = #ledger{id = Id, identity = purlin_store_engine:new_identity(), name = Name,
                     settings = maps:merge(#{retain => #{}, key_seconds => ?DEFAULT_KEY_SECONDS}, Settings)},
    {purlin_store_disk:put_channel(Ledger) ++ purlin_store_disk:put_extent(Ledger), #channel{ledger = Ledger}}.

-spec configure(purlin_store:settings(), channel()) -> {steps(), channel()}.
configure(Settings, #channel{ledger = #ledger{settings = Before} = Ledger} = Channel) ->
    Changed = Ledger#ledger{settings = maps:merge(Before, Settings)},
    {[Step || Changed =/= Ledger, Step <- purlin_store_disk:put_channel(Changed)], Channel#channel{ledger = Changed}}.

-spec ledger(channel()) -> #ledger{}.
ledger(#channel{ledger = Ledger}) -> Ledger.

-spec info(channel()) -> purlin_store:info().
info(#channel{ledger = #ledger{name = Name, first = First, next = Next, bytes = Bytes}} = Channel) ->
    #{name => Name, home => node(), first => First, next => Next, bytes => Bytes,
      consumers => Channel#channel.consumers, groups => lists:sort(maps:keys(Channel#channel.groups))}.

-spec append([purlin_store:entry()], Now :: integer(), channel()) ->
    {{ok, [{ok | duplicate, purlin_store:offset()}]}, channel()}.
append(Entries, Now, Channel) ->
    {Outcomes, Longer} = lists:mapfoldl(fun(Entry, Before) -> add(Entry, Now, Before) end, Channel, Entries),
    {{ok, Outcomes}, Longer}.

add({Count, Records, none}, _Now, #channel{unsealed = Unsealed, unsealed_count = Before} = Channel) ->
    {{ok, Channel#channel.ledger#ledger.next + Before},
     Channel#channel{unsealed = [Records | Unsealed], unsealed_count = Before + Count}};
add({Count, Records, Key}, Now, #channel{keys = Keys, unsealed_keys = Unsealed} = Channel) ->
    case purlin_store_keys:find(Key, keys_upto(Now, Channel), Keys) of
        {ok, Offset} ->
            {{duplicate, Offset}, Channel};
        error ->
            {{ok, Offset}, Longer} = add({Count, Records, none}, Now, Channel),
            {{ok, Offset}, Longer#channel{keys = purlin_store_keys:add(binary:copy(Key), Now, Offset, Keys),
                                          unsealed_keys = [{Key, Offset} | Unsealed]}}
    end.

%% A consumer thereby acknowledges all earlier offsets too.
-spec acknowledge(purlin_store_disk:reader(), [purlin_store:offset()], channel()) ->
    {ok | {error, {bad_offset, purlin_store:offset()} | not_subscribed}, channel()}.
acknowledge(Reader, Offsets, #channel{ledger = #ledger{next = Next}, moved = Moved} = Channel) ->
    case {Reader, lists:max([-1 | Offsets]), Channel} of
        {_, Last, _} when Last >= Next ->
            {{error, {bad_offset, Last}}, Channel};
        {{consumer, Name}, Last, #channel{consumers = Consumers}} when is_map_key(Name, Consumers) ->
            {ok, Channel#channel{consumers = Consumers#{Name := max(Last + 1, maps:get(Name, Consumers))},
                                 moved = [Reader | Moved]}};
        {{group, Name}, _, #channel{groups = Groups}} when is_map_key(Name, Groups) ->
            Group = purlin_store_group:acknowledge(Offsets, maps:get(Name, Groups)),
            {ok, Channel#channel{groups = Groups#{Name := Group}, moved = [Reader | Moved]}};
        _ ->
            {{error, not_subscribed}, Channel}
    end.

%% The steps that store what has been appended and acknowledged since the last call.
-spec seal(Now :: integer(), channel()) -> {steps(), channel()}.
seal(Now, #channel{ledger = #ledger{next = Next, bytes = Bytes} = Before, moved = Moved} = Channel) ->
    Records = iolist_to_binary(lists:reverse(Channel#channel.unsealed)),
    Ledger = Before#ledger{next = Next + Channel#channel.unsealed_count, bytes = Bytes + byte_size(Records)},
    Batches = batches(Next, Records, max(1, min(?BATCH_BYTES, limit(bytes, Ledger) div 8))),
    Steps = [[purlin_store_disk:put_batch(Ledger, Now, Batch) || Batch <- Batches],
             [purlin_store_disk:put_extent(Ledger) || Batches =/= []],
             purlin_store_disk:put_keys(Ledger, Now, Channel#channel.unsealed_keys),
             [purlin_store_disk:put_position(Ledger, Reader, position(Reader, Channel)) || Reader <- lists:usort(Moved)]],
    {lists:flatten(Steps), Channel#channel{ledger = Ledger, fresh = Batches, unsealed = [], unsealed_count = 0,
                                           unsealed_keys = [], moved = []}}.

%% Sends readers what they can have.
-spec serve(purlin_store_disk:disk(), channel()) -> channel().
serve(Disk, #channel{ledger = #ledger{next = Next} = Ledger, waiting = Waiting, fresh = Fresh} = Channel) ->
    Read = fun(Offset) ->
        case Fresh of [{Offset, _, _} | _] -> Fresh; _ -> purlin_store_disk:read(Disk, Ledger, Offset) end
    end,
    Served = [begin send(Pid, Read(Offset)), Pid end || {Pid, Offset} <- maps:to_list(Waiting), Offset < Next],
    Share = fun(_Name, Group) ->
        {Given, Shared} = purlin_store_group:share(Next, Read, Group),
        _ = [send(Pid, [Item]) || {Pid, Item} <- Given],
        Shared
    end,
    Channel#channel{waiting = maps:without(Served, Waiting), groups = maps:map(Share, Channel#channel.groups),
                    fresh = []}.

%% Whether it is too far over its bytes to wait for the next regular tidy/3.
-spec is_overgrown(channel()) -> boolean().
is_overgrown(#channel{ledger = #ledger{bytes = Bytes} = Ledger}) -> Bytes > limit(bytes, Ledger) * 5 div 4.

%% Drops what retention and the key window no longer cover.
-spec tidy(purlin_store_disk:disk(), Now :: integer(), channel()) -> {steps(), channel()}.
tidy(Disk, Now, #channel{ledger = Before} = Channel) ->
    #channel{ledger = Ledger} = Trimmed = trim(Disk, Now - 1000 * limit(seconds, Before), Channel),
    Steps = [Step || Ledger =/= Before, Step <- purlin_store_disk:drop_batches(Ledger)],
    Upto = keys_upto(Now, Channel),
    case purlin_store_keys:expire(Upto, Channel#channel.keys) of
        {ok, Keys} -> {purlin_store_disk:drop_keys(Ledger, Upto) ++ Steps, Trimmed#channel{keys = Keys}};
        none -> {Steps, Trimmed}
    end.

%% Gives the offset to read from. A consumer or group that is new has to be sealed.
-spec attach(pid(), purlin_store:wish(), channel()) -> {purlin_store:offset(), channel()}.
attach(Pid, Wish, #channel{ledger = Ledger, readers = Readers, moved = Moved} = Channel) ->
    From = case maps:get(from, Wish, start) of start -> Ledger#ledger.first; Offset -> Offset end,
    case {Wish, Channel} of
        {#{group := Name, limit := Limit}, #channel{groups = Groups}} ->
            Group = purlin_store_group:join(Pid, Limit, maps:get(Name, Groups, purlin_store_group:new({From, []}))),
            {From, Channel#channel{groups = Groups#{Name => Group}, readers = Readers#{Pid => {group, Name}},
                                   moved = [{group, Name} || not is_map_key(Name, Groups)] ++ Moved}};
        {#{consumer := Name}, #channel{consumers = Consumers}} when not is_map_key(Name, Consumers) ->
            {From, Channel#channel{consumers = Consumers#{Name => From}, readers = Readers#{Pid => alone},
                                   moved = [{consumer, Name} | Moved]}};
        {#{consumer := Name}, #channel{consumers = Consumers}} ->
            {maps:get(Name, Consumers), Channel#channel{readers = Readers#{Pid => alone}}};
        _ ->
            {From, Channel#channel{readers = Readers#{Pid => alone}}}
    end.

-spec await(pid(), purlin_store:offset(), channel()) -> channel().
await(Pid, Offset, #channel{readers = Readers, waiting = Waiting} = Channel) when is_map_key(Pid, Readers) ->
    Channel#channel{waiting = Waiting#{Pid => Offset}};
await(_Pid, _Offset, Channel) ->
    Channel.

-spec detach(pid(), channel()) -> channel().
detach(Pid, #channel{readers = Readers, waiting = Waiting, groups = Groups} = Channel) ->
    Left = Channel#channel{readers = maps:remove(Pid, Readers), waiting = maps:remove(Pid, Waiting)},
    case Readers of
        #{Pid := {group, Name}} ->
            Left#channel{groups = Groups#{Name := purlin_store_group:leave(Pid, maps:get(Name, Groups))}};
        _ ->
            Left
    end.

-spec readers(channel()) -> [pid()].
readers(#channel{readers = Readers}) -> maps:keys(Readers).

%% The store must not wait for a reader's node. What it sends is bounded by what the reader has asked for.
send(Pid, Items) ->
    case erlang:send(Pid, {purlin_store, Items}, [noconnect, nosuspend]) of
        nosuspend -> spawn(fun() -> erlang:send(Pid, {purlin_store, Items}, [noconnect]) end);
        Outcome -> Outcome
    end.

position({consumer, Name}, #channel{consumers = Consumers}) -> {maps:get(Name, Consumers), []};
position({group, Name}, #channel{groups = Groups}) -> purlin_store_group:position(maps:get(Name, Groups)).

batches(_First, <<>>, _Bytes) ->
    [];
batches(First, Records, Bytes) ->
    {Count, Batch, Rest} = purlin_store_records:cut(Records, Bytes),
    [{First, Count, Batch} | batches(First + Count, Rest, Bytes)].

limit(Kind, #ledger{settings = #{retain := Retain}}) -> maps:get(Kind, Retain, 1 bsl 48).

keys_upto(Now, #channel{ledger = #ledger{settings = #{key_seconds := Seconds}}}) -> Now - 1000 * Seconds.

trim(Disk, Upto, #channel{ledger = #ledger{first = First, next = Next} = Ledger, oldest_time = Oldest} = Channel) ->
    case First < Next andalso (Oldest =< Upto orelse Ledger#ledger.bytes > limit(bytes, Ledger)) of
        true ->
            case purlin_store_disk:oldest(Disk, Ledger) of
                [] -> Channel;
                Batches -> drop(Disk, Upto, Batches, Channel)
            end;
        false ->
            Channel
    end.

%% The newest batch stays, however large it is, until it is too old.
drop(Disk, Upto, [{End, Time, Size} | Batches], #channel{ledger = #ledger{next = Next, bytes = Bytes} = Ledger} = Channel) ->
    case Time =< Upto orelse (Bytes > limit(bytes, Ledger) andalso End < Next) of
        true -> drop(Disk, Upto, Batches, Channel#channel{ledger = Ledger#ledger{first = End, bytes = max(0, Bytes - Size)}});
        false -> Channel#channel{oldest_time = Time}
    end;
drop(Disk, Upto, [], Channel) ->
    trim(Disk, Upto, Channel).
