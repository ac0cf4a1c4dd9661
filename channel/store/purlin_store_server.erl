%% The process that owns a node's store. The changes that arrive while it waits for one sync all go into the next.
%% Each caller waits for its answer, which bounds the mailbox.
-module(purlin_store_server).
-behaviour(gen_server).

-export([start_link/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

-include("purlin_store.hrl").

-define(TIDY_MS, 1000).
%% A commit is made at once when this much waits for it, with each change counting for some bytes of its own.
-define(COMMIT_BYTES, (4 bsl 20)).
-define(BYTES_PER_CHANGE, 512).

-record(state, {
    disk :: purlin_store_disk:disk(),
    channels :: #{binary() => purlin_store_channel:channel()},
    last_id :: non_neg_integer(),
    %% Newest first.
    changes = [] :: [{binary(), gen_server:from(), tuple()}],
    change_bytes = 0 :: non_neg_integer()
}).

-type next() :: {noreply, #state{}, timeout()}.

-spec start_link(Folder :: binary()) -> gen_server:start_ret().
start_link(Folder) -> gen_server:start_link({local, purlin_store}, ?MODULE, Folder, []).

-spec init(binary()) -> {ok, #state{}} | {stop, {shutdown, binary()}}.
init(Folder) ->
    process_flag(trap_exit, true),
    case purlin_store_disk:open(Folder) of
        {ok, Disk} ->
            case purlin_store_disk:ledgers(Disk) of
                {ok, Ledgers} -> {ok, load(Disk, Ledgers)};
                {error, Why} -> purlin_store_disk:close(Disk), {stop, {shutdown, Why}}
            end;
        {error, Why} ->
            {stop, {shutdown, Why}}
    end.

-spec handle_call(term(), gen_server:from(), #state{}) -> next().
handle_call({change, Key, Change}, From, #state{changes = Changes, change_bytes = Before} = State) ->
    Bytes = Before + ?BYTES_PER_CHANGE + lists:sum([byte_size(Records) || {append, Entries} <- [Change], {_, Records, _} <- Entries]),
    Waiting = State#state{changes = [{Key, From, Change} | Changes], change_bytes = Bytes},
    next(case Bytes >= ?COMMIT_BYTES of true -> commit_changes(Waiting); false -> Waiting end);
handle_call(Request, {Caller, _} = From, State) ->
    {Reply, Changed} = answer(Request, Caller, commit_changes(State)),
    reply(From, Reply),
    next(Changed).

-spec handle_cast(term(), #state{}) -> next().
handle_cast({await, Key, Reader, Offset}, State) ->
    next(serve(Key, fun(Channel) -> purlin_store_channel:await(Reader, Offset, Channel) end, State)).

-spec handle_info(term(), #state{}) -> next().
handle_info(timeout, State) ->
    next(commit_changes(State));
handle_info(tidy, #state{channels = Channels} = State) ->
    erlang:send_after(?TIDY_MS, self(), tidy),
    next(lists:foldl(fun tidy/2, commit_changes(State), maps:keys(Channels)));
handle_info({{reader, Key}, _Monitor, process, Reader, _Reason}, State) ->
    next(serve(Key, fun(Channel) -> purlin_store_channel:detach(Reader, Channel) end, State));
handle_info(_Other, State) ->
    next(State).

-spec terminate(term(), #state{}) -> ok.
terminate(_Reason, #state{disk = Disk}) -> purlin_store_disk:close(Disk).

load(Disk, Ledgers) ->
    purlin_store = ets:new(purlin_store, [named_table]),
    self() ! tidy,
    lists:foldl(fun(Ledger, State) -> list(purlin_store_channel:load(Disk, Ledger), State) end,
                #state{disk = Disk, channels = #{}, last_id = 0}, Ledgers).

%% The timeout comes once the mailbox is empty.
next(#state{changes = []} = State) -> {noreply, State, infinity};
next(State) -> {noreply, State, 0}.

answer(list, _Caller, #state{channels = Channels} = State) ->
    {{ok, [purlin_store_channel:info(Channel) || {_, Channel} <- lists:keysort(1, maps:to_list(Channels))]}, State};
answer({open, Key, Settings}, _Caller, #state{disk = Disk, channels = Channels, last_id = LastId} = State) ->
    {Steps, Opened} =
        case Channels of
            #{Key := Channel} -> purlin_store_channel:configure(Settings, Channel);
            _ -> purlin_store_channel:new(LastId + 1, Key, Settings)
        end,
    case commit(Steps, State) of
        ok ->
            %% Damage to the log then cannot take a channel away unnoticed.
            Steps =:= [] orelse purlin_store_disk:settle(Disk),
            {ok, list(Opened, State)};
        Error ->
            {Error, State}
    end;
answer(Request, _Caller, #state{channels = Channels} = State) when not is_map_key(element(2, Request), Channels) ->
    {{error, not_found}, State};
answer({info, Key}, _Caller, State) ->
    Tidied = tidy(Key, State),
    {{ok, purlin_store_channel:info(channel(Key, Tidied))}, Tidied};
answer({delete, Key}, _Caller, #state{disk = Disk, channels = Channels} = State) ->
    Channel = channel(Key, State),
    case commit(purlin_store_disk:drop_channel(purlin_store_channel:ledger(Channel)), State) of
        ok ->
            purlin_store_disk:settle(Disk),
            ets:delete(purlin_store, Key),
            _ = [spawn(erlang, send, [Reader, {purlin_store, deleted}]) || Reader <- purlin_store_channel:readers(Channel)],
            {ok, State#state{channels = maps:remove(Key, Channels)}};
        Error ->
            {Error, State}
    end;
answer({attach, Key, Wish}, Reader, State) ->
    #ledger{identity = Identity} = purlin_store_channel:ledger(channel(Key, State)),
    case maps:get(identity, Wish, Identity) of
        Identity -> attach(Key, Wish, Reader, Identity, tidy(Key, State));
        _ -> {{error, not_found}, State}
    end.

attach(Key, Wish, Reader, Identity, #state{disk = Disk} = State) ->
    {From, Attached} = purlin_store_channel:attach(Reader, Wish, channel(Key, State)),
    {Steps, Sealed} = purlin_store_channel:seal(now_ms(), Attached),
    case commit(Steps, State) of
        ok ->
            _ = monitor(process, Reader, [{tag, {reader, Key}}]),
            {{ok, self(), Identity, From}, keep(Key, purlin_store_channel:serve(Disk, Sealed), State)};
        Error ->
            {Error, State}
    end.

commit_changes(#state{changes = []} = State) ->
    State;
commit_changes(#state{disk = Disk, channels = Channels, changes = Changes} = Before) ->
    State = Before#state{changes = [], change_bytes = 0},
    Now = now_ms(),
    ByChannel = maps:groups_from_list(fun({Key, _, _}) -> Key end, lists:reverse(Changes)),
    _ = [reply(From, {error, not_found}) || {Key, From, _} <- Changes, not is_map_key(Key, Channels)],
    Plans = [{Key, plan(Its, Now, Channel)} || {Key, Its} <- maps:to_list(ByChannel), #{Key := Channel} <- [Channels]],
    case commit(lists:append([Steps || {_, {Steps, _, _}} <- Plans]), State) of
        ok ->
            _ = [reply(From, Reply) || {_, {_, Replies, _}} <- Plans, {From, Reply} <- Replies],
            Adopt = fun({Key, {_, _, Channel}}, Earlier) ->
                Kept = keep(Key, purlin_store_channel:serve(Disk, Channel), Earlier),
                case purlin_store_channel:is_overgrown(Channel) of true -> tidy(Key, Kept); false -> Kept end
            end,
            lists:foldl(Adopt, State, Plans);
        Error ->
            _ = [reply(From, Error) || {_, {_, Replies, _}} <- Plans, {From, _} <- Replies],
            State
    end.

plan(Changes, Now, Channel) ->
    Apply = fun({_Key, From, Change}, Before) ->
        {Reply, After} =
            case Change of
                {append, Entries} -> purlin_store_channel:append(Entries, Now, Before);
                {acknowledge, Reader, Offsets} -> purlin_store_channel:acknowledge(Reader, Offsets, Before)
            end,
        {{From, Reply}, After}
    end,
    {Replies, Changed} = lists:mapfoldl(Apply, Channel, Changes),
    {Steps, Sealed} = purlin_store_channel:seal(Now, Changed),
    {Steps, Replies, Sealed}.

%% What cannot be dropped now is tried again a second later.
tidy(Key, #state{disk = Disk} = State) ->
    case purlin_store_channel:tidy(Disk, now_ms(), channel(Key, State)) of
        {Steps, Tidied} -> case commit(Steps, State) of ok -> keep(Key, Tidied, State); _ -> State end
    end.

commit(Steps, #state{disk = Disk}) ->
    case purlin_store_disk:commit(Disk, Steps) of ok -> ok; {error, Why} -> {error, {store, Why}} end.

serve(Key, Change, #state{disk = Disk, channels = Channels} = State) when is_map_key(Key, Channels) ->
    keep(Key, purlin_store_channel:serve(Disk, Change(channel(Key, State))), State);
serve(_Deleted, _Change, State) ->
    State.

%% A node that has stopped reading must not hold up the others.
reply({Caller, _} = From, Reply) when node(Caller) =:= node() ->
    gen_server:reply(From, Reply);
reply({_, [alias | Alias] = Tag} = From, Reply) ->
    _ = erlang:send(Alias, {Tag, Reply}, [noconnect, nosuspend]) =:= nosuspend andalso
        spawn(gen_server, reply, [From, Reply]),
    ok;
reply(From, Reply) ->
    _ = spawn(gen_server, reply, [From, Reply]),
    ok.

channel(Key, #state{channels = Channels}) -> maps:get(Key, Channels).

keep(Key, Channel, #state{channels = Channels} = State) -> State#state{channels = Channels#{Key => Channel}}.

list(Channel, #state{last_id = LastId} = State) ->
    #ledger{id = Id, name = Key, settings = Settings} = purlin_store_channel:ledger(Channel),
    ets:insert(purlin_store, {Key, Settings}),
    keep(Key, Channel, State#state{last_id = max(Id, LastId)}).

now_ms() -> erlang:system_time(millisecond).
