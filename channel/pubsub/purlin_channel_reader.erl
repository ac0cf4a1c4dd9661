%% Feeds one subscriber of a durable channel from the home node's store. Stored and live messages come the same
%% way, by offset, so there is no seam between them; nor after the home has been away.
-module(purlin_channel_reader).

-export([subscribe/4, finish/2, acknowledge/2]).
-export([init/3]).

-define(RETRY_MS, 200).

-record(state, {
    key :: binary(),
    name :: purlin_channel:name(),
    home :: node(),
    subscriber :: pid(),
    wish :: purlin_store:wish(),
    max_pending :: pos_integer(),
    takes_envelopes :: boolean(),
    store = away :: pid() | away,
    next = 0 :: purlin_store:offset(),
    %% How many may be sent before the mailbox is measured again.
    credit = 0 :: non_neg_integer(),
    %% Once the channel is closed, where its messages ended.
    last_call = infinity :: purlin_store:offset() | infinity
}).

%% Subscribes the caller, which remembers in its dictionary for whom it acknowledges.
-spec subscribe(binary(), purlin_channel:name(), Home :: node(), map()) -> ok | {error, purlin_channel:reason()}.
subscribe(Key, Name, Home, #{max_pending := Max, envelopes := Envelopes} = Options) ->
    Wish = (maps:with([from, consumer, group], Options))#{limit => Max},
    State = #state{key = Key, name = Name, home = Home, subscriber = self(), wish = Wish, max_pending = Max,
                   takes_envelopes = Envelopes},
    Tag = make_ref(),
    case purlin_channel_sup:start_reader(Key, Name, fun() -> proc_lib:spawn_link(?MODULE, init, [self(), Tag, State]) end) of
        {ok, Reader} ->
            Monitor = monitor(process, Reader),
            Outcome = receive {Tag, Answer} -> Answer; {'DOWN', Monitor, _, _, _} -> {error, not_found} end,
            demonitor(Monitor, [flush]),
            _ = case {Outcome, Wish} of
                {ok, #{group := Group}} -> put({?MODULE, Key}, {Home, {group, Group}});
                {ok, #{consumer := Consumer}} -> put({?MODULE, Key}, {Home, {consumer, Consumer}});
                {ok, _} -> put({?MODULE, Key}, no_position);
                _ -> erase({?MODULE, Key})
            end,
            Outcome;
        Error ->
            Error
    end.

%% Makes the reader tell its subscriber Why, and end. If that is `closed`, it first delivers what is stored.
-spec finish(pid(), Why :: term()) -> ok.
finish(Reader, Why) ->
    Reader ! {finish, Why},
    ok.

-spec acknowledge(binary(), [purlin_store:offset()]) -> ok | {error, purlin_channel:reason()}.
acknowledge(Key, Offsets) ->
    case get({?MODULE, Key}) of
        {Home, Reader} -> purlin_store:acknowledge(Home, Key, Reader, Offsets);
        no_position -> ok;
        undefined -> {error, not_subscribed}
    end.

-spec init(Supervisor :: pid(), reference(), #state{}) -> ok.
init(Supervisor, Tag, #state{key = Key, home = Home, subscriber = Subscriber, wish = Wish} = State) ->
    process_flag(trap_exit, true),
    _ = monitor(process, Subscriber, [{tag, subscriber}]),
    case purlin_store:attach(Home, Key, Wish) of
        {ok, Store, Identity, From} ->
            Subscriber ! {Tag, ok},
            loop(Supervisor, attached(Store, State#state{next = From, wish = Wish#{identity => Identity}}));
        Error ->
            Subscriber ! {Tag, Error},
            ok
    end.

loop(_Supervisor, #state{next = Next, last_call = Last} = State) when Next >= Last ->
    dismiss(closed, State);
loop(Supervisor, #state{store = Store, next = Next, wish = Wish} = State) ->
    receive
        {purlin_store, deleted} ->
            dismiss(deleted, State);
        {purlin_store, [{First, _, _} | _] = Items} when First =:= Next; is_map_key(group, Wish) ->
            %% The home reads the next while these are delivered.
            {Last, Count, _} = lists:last(Items),
            Asked = ask(State#state{next = Last + Count}),
            loop(Supervisor, lists:foldl(fun deliver/2, Asked, Items));
        {store, _Monitor, process, Store, _Reason} when State#state.last_call =:= infinity ->
            logger:warning("the home of channel ~ts, ~ts, is away; waiting for it",
                           [purlin_channel_errors:text(State#state.key), State#state.home]),
            loop(Supervisor, State#state{store = away});
        {store, _Monitor, process, Store, _Reason} ->
            dismiss({home_away, State#state.home}, State);
        {finish, closed} when is_pid(Store), not is_map_key(group, Wish) ->
            case purlin_store:info(State#state.home, State#state.key) of
                {ok, #{next := End}} -> loop(Supervisor, State#state{last_call = End});
                {error, not_found} -> dismiss(deleted, State);
                {error, Reason} -> dismiss(Reason, State)
            end;
        {finish, Why} ->
            dismiss(Why, State);
        {'EXIT', Supervisor, Reason} ->
            dismiss({supervisor_died, Reason}, State);
        {subscriber, _Monitor, process, _, _} ->
            ok;
        _Other ->
            loop(Supervisor, State)
    after case Store of away -> ?RETRY_MS; _ -> infinity end ->
        case purlin_store:attach(State#state.home, State#state.key, Wish) of
            {ok, Returned, _Identity, _From} -> loop(Supervisor, attached(Returned, State));
            {error, not_found} -> dismiss(deleted, State);
            {error, _} -> loop(Supervisor, State)
        end
    end.

attached(Store, State) ->
    _ = monitor(process, Store, [{tag, store}]),
    ask(State#state{store = Store}).

ask(#state{store = Store, key = Key, next = Next, wish = Wish} = State) ->
    _ = is_pid(Store) andalso not is_map_key(group, Wish) andalso purlin_store:await(Store, Key, Next),
    State.

deliver({_First, Count, expired}, State) ->
    tell(purlin_channel_dropped, Count, State);
deliver({First, Count, {damaged, File}}, State) ->
    tell(purlin_channel_damaged, #{file => File, first => First, last => First + Count - 1}, State);
deliver({First, _Count, Records}, #state{credit = Credit} = State) ->
    State#state{credit = deliver(First, Records, Credit, State)}.

deliver(_Offset, <<>>, Credit, _State) ->
    Credit;
deliver(Offset, Records, 0, State) ->
    deliver(Offset, Records, await_room(State, 0), State);
deliver(Offset, Records, Credit, #state{subscriber = Subscriber, name = Name} = State) ->
    case purlin_store_records:next(Records) of
        {Payload, Envelope, Rest} when map_size(Envelope) > 0, State#state.takes_envelopes ->
            Subscriber ! {purlin_channel_envelope, Name, Payload, Envelope#{offset => Offset}};
        {Payload, _Envelope, Rest} ->
            Subscriber ! {purlin_channel_record, Name, Offset, Payload};
        {unreadable, Rest} ->
            Subscriber ! {purlin_channel_dropped, Name, 1}
    end,
    deliver(Offset + 1, Rest, Credit - 1, State).

%% The home limits what a member of a group has, by what it has not acknowledged.
await_room(#state{wish = #{group := _}, max_pending = Max}, _Polls) ->
    Max;
await_room(#state{subscriber = Subscriber, max_pending = Max} = State, Polls) ->
    case Max - purlin_mailbox:length(Subscriber) of
        Room when Room > 0 -> Room;
        _ -> receive after purlin_mailbox:poll_delay(Polls) -> await_room(State, Polls + 1) end
    end.

dismiss(Why, State) ->
    _ = tell(purlin_channel_closed, Why, State),
    ok.

tell(Tag, Content, #state{subscriber = Subscriber, name = Name} = State) ->
    Subscriber ! {Tag, Name, Content},
    State.
