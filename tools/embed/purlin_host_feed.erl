%% The subscriptions of C++ actors. A feeder process is the subscriber, and passes events on as the actor takes them.
%% So one life's stored messages never reach the next, and come again from the home instead. Other messages would
%% not come again, so their feeder is kept for a next life that subscribes alike as it starts.
-module(purlin_host_feed).

-export([subscribe/4, end_unclaimed/0]).

%% The actor has at most two batches in its mailbox.
-define(BATCH, 64).
-define(END_PATIENCE_MS, 5000).
-define(UNCLAIMED, '$unclaimed_feeders').

-record(feeder, {actor :: pid(), id :: reference(), name :: binary(), sent = 0 :: non_neg_integer(),
                 allowed = 2 * ?BATCH :: pos_integer()}).

%% Wrap makes an event the actor's message. Without it, payloads are.
-spec subscribe(subscribe | subscribe_pattern, binary(), purlin_channel:subscription(),
                purlin_host:host_function() | undefined) -> {ok, reference()} | {error, purlin_channel:reason()}.
subscribe(Function, Name, Options, Wrap) ->
    purlin_actor:is_actor() orelse error(not_an_actor),
    Wish = {Function, Name, Options},
    {Id, Feeder} = claim(Wish),
    case purlin_host:call_in(Feeder, purlin_channel, Function, [Name, Options]) of
        ok ->
            IsKept = not reads_a_store(Wish),
            purlin_actor_life:tie(Id, fun(Fed, Handle) -> take(Fed, Wrap, Handle) end,
                                  fun(restart) when IsKept -> put(?UNCLAIMED, [{Wish, Id, Feeder} | unclaimed()]);
                                     (_) -> finish(Wish, Feeder)
                                  end),
            {ok, Id};
        Error ->
            exit(Feeder, kill),
            Error
    end.

%% For when a life has started.
-spec end_unclaimed() -> ok.
end_unclaimed() ->
    case erase(?UNCLAIMED) of
        undefined -> ok;
        Left -> lists:foreach(fun({Wish, _Id, Feeder}) -> finish(Wish, Feeder) end, Left)
    end.

unclaimed() -> case get(?UNCLAIMED) of undefined -> []; Feeders -> Feeders end.

claim({_, Name, _} = Wish) ->
    case lists:keytake(Wish, 1, unclaimed()) of
        {value, {_, Id, Feeder}, Rest} ->
            put(?UNCLAIMED, Rest),
            {Id, Feeder};
        false ->
            State = #feeder{actor = self(), id = make_ref(), name = Name},
            {State#feeder.id, spawn(fun() -> monitor(process, State#feeder.actor, [{tag, actor}]), feed(State) end)}
    end.

reads_a_store({subscribe, Name, #{group := _}}) -> purlin_channel:stored(Name) =/= {error, not_durable};
reads_a_store({_, _, Options}) -> is_map_key(from, Options) orelse is_map_key(consumer, Options).

%% It first stores what the actor has acknowledged.
finish({Function, Name, _}, Feeder) ->
    purlin_process:send_control(Feeder, {?MODULE, finish, {Function, Name}}),
    purlin_host_actor:await_end(Feeder, ?END_PATIENCE_MS),
    exit(Feeder, kill).

%%% In the actor

take({EndsBatch, {_, _, _, _, Feeder} = Event}, Wrap, Handle) ->
    _ = EndsBatch andalso purlin_process:send_control(Feeder, {?MODULE, more, ?BATCH}),
    case Wrap of
        undefined -> take_payload(Event, Handle);
        _ -> Handle(purlin_host:invoke(Wrap, [Event]), undefined)
    end.

take_payload({message, _, Payload, Envelope, Feeder}, Handle) ->
    Asker = case Envelope of
                #{reply_to := ReplyTo} -> {through, fun(Answer) -> purlin_channel:reply(ReplyTo, Answer) end};
                _ -> undefined
            end,
    case {Handle(Payload, Asker), Envelope} of
        {{failed, _} = Failed, _} -> Failed;
        {Outcome, #{offset := Offset}} -> purlin_process:send_control(Feeder, {?MODULE, done, Offset}), Outcome;
        {Outcome, _} -> Outcome
    end;
take_payload({Kind, Name, Value, _, _}, _Handle) ->
    logger:warning("the actor ~ts was told of channel ~ts: ~ts, ~0tp",
                   [[[$/, Step] || Step <- purlin_guardian:path()], purlin_channel_errors:text(Name), Kind, Value]).

%%% In the feeder

feed(#feeder{sent = Sent, allowed = Allowed} = State) ->
    receive
        {purlin_host, Alias, Call} -> purlin_host:answer(Alias, Call), feed(State);
        {?MODULE, more, Count} -> feed(State#feeder{allowed = Allowed + Count});
        {?MODULE, done, Offset} -> acknowledge(State#feeder.name, [Offset]), feed(State);
        {?MODULE, finish, {subscribe, Name}} -> purlin_channel:unsubscribe(Name);
        {?MODULE, finish, {subscribe_pattern, Pattern}} -> purlin_channel:unsubscribe_pattern(Pattern);
        {actor, _, process, _, _} -> ok;
        Message when Sent < Allowed -> feed(pass_on(purlin_host_channels:event(Message), State))
    end.

pass_on(none, State) ->
    State;
pass_on(Event, #feeder{actor = Actor, id = Id, sent = Sent} = State) ->
    Actor ! {'$life', Id, {(Sent + 1) rem ?BATCH =:= 0, Event}},
    State#feeder{sent = Sent + 1}.

%% All that are done share one sync.
acknowledge(Name, Offsets) ->
    receive {?MODULE, done, Offset} -> acknowledge(Name, [Offset | Offsets])
    after 0 ->
        case purlin_channel:ack(Name, lists:reverse(Offsets)) of
            ok -> ok;
            {error, Reason} -> logger:warning("messages of channel ~ts may come again: ~ts",
                                              [purlin_channel_errors:text(Name), purlin_channel:format_error(Reason)])
        end
    end.
