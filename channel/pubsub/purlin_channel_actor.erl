%% A channel's actor on one node. It applies the subscribers' overflow policies, holds publishers that must
%% wait, and relays accepted messages to other nodes. It may be killed at any point: what matters is in the
%% core.
-module(purlin_channel_actor).
-behaviour(gen_server).

-export([start_link/4, await_room/2, full_subscribers/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-define(DROP_REPORT_MS, 250).
-define(BUSY_NODE_RETRY_MS, 50).

-record(state, {
    key :: binary(),
    core :: purlin_channel_core:core(),
    origin :: purlin_channel_relay:origin(),
    lossy :: boolean(),
    %% One for each blocked process, oldest last.
    waiting = [] :: [{gen_server:from(), NeedsWindow :: boolean()}],
    failed_polls = 0 :: non_neg_integer(),
    timers = #{} :: #{poll | report_drops | attend => true}
}).

-spec start_link(binary(), purlin_channel_core:core(), boolean(), Subscriptions :: [pid()]) -> {ok, pid()}.
start_link(Key, Core, Lossy, Subscriptions) ->
    State = #state{key = Key, core = Core, origin = purlin_channel_relay:origin(self(), Core), lossy = Lossy},
    {ok, _} = gen_server:start_link(?MODULE, {State, Subscriptions}, []).

%% Returns when no `block` subscriber is full, nor any node's window if that matters, with the `drop`
%% subscribers that are.
-spec await_room(pid() | {failed, term()}, NeedsWindow :: boolean()) -> {ok, [pid()]} | dead.
await_room({failed, _}, _NeedsWindow) ->
    dead;
await_room(Actor, NeedsWindow) ->
    try
        {ok, gen_server:call(Actor, {await_room, NeedsWindow}, infinity)}
    catch
        exit:_ -> dead
    end.

%% Measures the mailboxes of those that have run out of credit, and gives more to those that have room.
-spec full_subscribers(purlin_channel_core:core()) -> [{purlin_channel:overflow(), pid()}].
full_subscribers(Core) ->
    [{Overflow, Pid} || {Pid, Overflow, Sent} <- purlin_channel_core:without_credit(Core),
                        not purlin_channel_core:grant_credit(Core, Pid, Sent, purlin_mailbox:length(Pid))].

-spec init({#state{}, [pid()]}) -> {ok, #state{}}.
init({#state{core = Core} = State, Subscriptions}) ->
    process_flag(trap_exit, true),
    lists:foreach(fun erlang:link/1, Subscriptions),
    purlin_channel_core:attach_actor(Core),
    {ok, State}.

-spec handle_call({await_room, boolean()}, gen_server:from(), #state{}) -> {noreply, #state{}}.
handle_call({await_room, NeedsWindow}, From, #state{waiting = Waiting} = State) ->
    {noreply, release(State#state{waiting = [{From, NeedsWindow} | Waiting]})}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info(attend, State) ->
    {noreply, attend(State)};
handle_info({acknowledged, Inlet, Upto}, #state{core = Core} = State) ->
    purlin_channel_core:acknowledge(Core, Inlet, Upto),
    {noreply, release(State)};
handle_info({takes_runs, Inlet}, #state{core = Core} = State) ->
    purlin_channel_core:allow_runs(Core, Inlet),
    {noreply, State};
handle_info({timer, Job}, #state{timers = Timers} = State) ->
    {noreply, on_timer(Job, State#state{timers = maps:remove(Job, Timers)})};
handle_info({'EXIT', Subscription, _Reason}, #state{key = Key} = State) ->
    purlin_channel_sup:prune(Key, Subscription),
    {noreply, State};
handle_info(_Other, State) ->
    {noreply, State}.

on_timer(poll, State) ->
    release(State);
on_timer(attend, State) ->
    attend(State);
on_timer(report_drops, #state{core = Core} = State) ->
    purlin_channel_core:report_drops(Core),
    State.

schedule(Job, _Milliseconds, #state{timers = Timers} = State) when is_map_key(Job, Timers) ->
    State;
schedule(Job, Milliseconds, #state{timers = Timers} = State) ->
    erlang:send_after(Milliseconds, self(), {timer, Job}),
    State#state{timers = Timers#{Job => true}}.

attend(#state{core = Core, origin = Origin, lossy = Lossy} = State) ->
    Reporting = schedule(report_drops, ?DROP_REPORT_MS, State),
    case purlin_channel_relay:send_batches(Core, Origin, Lossy) of
        ok -> Reporting;
        busy -> schedule(attend, ?BUSY_NODE_RETRY_MS, Reporting)
    end.

release(#state{waiting = []} = State) ->
    State;
release(#state{key = Key, core = Core, waiting = Waiting, failed_polls = Polls} = State) ->
    Full = full_subscribers(Core),
    _ = [purlin_channel_sup:unsubscribe(Key, Pid, overflow) || {disconnect, Pid} <- Full],
    Blocking = [Pid || {block, Pid} <- Full],
    WindowFull = purlin_channel_core:waits_for_peer(Core),
    MayGo = fun({{Caller, _Tag}, NeedsWindow}) ->
        lists:delete(Caller, Blocking) =:= [] andalso not (NeedsWindow andalso WindowFull)
    end,
    {Going, Staying} = lists:partition(MayGo, Waiting),
    _ = [gen_server:reply(From, [Pid || {drop, Pid} <- Full]) || {From, _} <- lists:reverse(Going)],
    case Staying of
        [] -> State#state{waiting = [], failed_polls = 0};
        _ -> schedule(poll, purlin_mailbox:poll_delay(Polls), State#state{waiting = Staying,
                                                                          failed_polls = Polls + 1})
    end.
