%% What belongs to one life of an actor, and ends when that restarts or stops: timers, and whatever else is tied to it.
%% Its messages are {'$life', Id, Content}, or those of a monitor with the tag {'$life', Id}.
-module(purlin_actor_life).

-export([tie/3, untie/1, cancel/1, deliver/3, finish/1, send_after/2, send_every/2]).

%% Gives a message to the actor's handler.
-type handle() :: fun((Message :: term(), purlin_actor_asking:asker()) -> Outcome :: term()).

-define(TIES, '$actor_ties').

-spec tie(reference(), OnMessage :: fun((term(), handle()) -> Outcome :: term()),
          OnEnd :: fun((cancel | restart | stop) -> term())) -> ok.
tie(Id, OnMessage, OnEnd) ->
    put(?TIES, (ties())#{Id => {OnMessage, OnEnd}}),
    ok.

-spec untie(reference()) -> ok.
untie(Id) ->
    put(?TIES, maps:remove(Id, ties())),
    ok.

-spec cancel(reference()) -> ok.
cancel(Id) ->
    case ties() of
        #{Id := {_, OnEnd}} -> OnEnd(cancel), untie(Id);
        _ -> ok
    end.

-spec deliver(reference(), term(), handle()) -> Outcome :: term().
deliver(Id, Content, Handle) ->
    case ties() of
        #{Id := {OnMessage, _}} -> OnMessage(Content, Handle);
        _ -> ok
    end.

%% Ending one may tie another.
-spec finish(restart | stop) -> ok.
finish(Why) ->
    case erase(?TIES) of
        undefined -> ok;
        Ties -> maps:foreach(fun(_, {_, OnEnd}) -> OnEnd(Why) end, Ties), finish(Why)
    end.

ties() -> case get(?TIES) of undefined -> #{}; Ties -> Ties end.

-spec send_after(non_neg_integer(), term()) -> reference().
send_after(Delay, Message) ->
    Id = make_ref(),
    arm(Id, Delay, fun(_, Handle) -> untie(Id), Handle(Message, undefined) end).

-spec send_every(pos_integer(), term()) -> reference().
send_every(Period, Message) -> repeat(make_ref(), erlang:monotonic_time(millisecond), Period, Message).

%% The next is set as this one is taken, so that they neither drift nor pile up.
repeat(Id, Start, Period, Message) ->
    Delay = Period - (erlang:monotonic_time(millisecond) - Start) rem Period,
    arm(Id, Delay, fun(_, Handle) -> _ = repeat(Id, Start, Period, Message), Handle(Message, undefined) end).

arm(Id, Delay, OnMessage) ->
    purlin_actor:is_actor() orelse error(not_an_actor),
    Timer = erlang:send_after(Delay, self(), {'$life', Id, due}),
    tie(Id, OnMessage, fun(_) -> erlang:cancel_timer(Timer, [{async, true}, {info, false}]) end),
    Id.
