%% The one process that sees a whole job. It puts each forwarder's events in order, passes their lines to the
%% outlet, runs the barriers, and instructs the hosts as the job's course has it. It never waits for the sink, so a
%% stalled reader cannot make it miss a heartbeat. purlin_log_forwarder and purlin_job_host describe the messages.
-module(purlin_log_client).
-behaviour(gen_server).

-export([start/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-include("purlin_job.hrl").

%% A forwarder may die with answers in its mailbox, so its successor is given the latest again.
-define(KEPT_ANSWERS, 64).
-define(KEPT_NOTICES, 1000).

-record(rank, {
    node :: node(),
    forwarder = none :: pid() | none,
    next = 0 :: non_neg_integer(),
    os_pid = 0 :: non_neg_integer(),
    %% A stored job's ranks always stream, and it is here that their lines are kept from the sink.
    shown :: boolean(),
    last_exit = #{} :: map(),
    answers = [] :: [{answer, pos_integer(), binary()}],
    heard = 0 :: non_neg_integer()
}).

-record(state, {
    spec :: purlin_job_spec:spec(),
    outlet :: pid(),
    feed :: pid() | none,
    hosts :: purlin_job_hosts:hosts(),
    ranks :: #{purlin_job:rank() => #rank{}},
    course :: purlin_job_course:course(),
    barriers = purlin_log_barriers:new() :: purlin_log_barriers:barriers(),
    %% The barrier at which streaming was last switched.
    switched = 0 :: purlin_log_barriers:version(),
    tick = 0 :: non_neg_integer(),
    signals = #{} :: #{sigusr1 | sigusr2 => pos_integer()},
    lifeline = none :: purlin_job_watch:lifeline() | none,
    noticed = #{} :: #{binary() => []},
    %% The ranks that have not been heard to start, and who waits for that.
    starting :: {#{purlin_job:rank() => []}, [gen_server:from()]} | ok | {failed, 1..255},
    waiters = [] :: [gen_server:from()] | finished
}).

-spec start(purlin_job_spec:spec()) -> {ok, purlin_job:job()} | {error, {node(), term()}}.
start(Spec) ->
    purlin_channel_sup:ensure_started(),
    {ok, Client} = gen_server:start(?MODULE, Spec, []),
    gen_server:call(Client, launch, infinity).

-spec init(purlin_job_spec:spec()) -> {ok, purlin_job_spec:spec()}.
init(Spec) ->
    group_leader(whereis(init), self()),
    {ok, Spec}.

-spec handle_call(term(), gen_server:from(), #state{} | purlin_job_spec:spec()) ->
    {reply, term(), #state{}} | {noreply, #state{}} | {stop, normal, term(), purlin_job_spec:spec()}.
handle_call(launch, _From, #{} = Spec) ->
    case purlin_job_hosts:start(Spec#{streaming := streams(Spec)}) of
        {ok, Hosts, Nodes} -> {reply, {ok, self()}, launch(Spec, Hosts, Nodes)};
        Error -> {stop, normal, Error, Spec}
    end;
handle_call(await_start, From, #state{starting = {#{} = Ranks, Waiters}} = State) ->
    {noreply, State#state{starting = {Ranks, [From | Waiters]}}};
handle_call(await_start, _From, #state{starting = Verdict} = State) ->
    {reply, start_reply(Verdict, State), State};
handle_call({flush, Timeout}, From, State) ->
    {noreply, open_barrier({caller, From}, Timeout, State)};
handle_call({set_streaming, Streaming, Timeout}, From, #state{spec = Spec, barriers = Barriers} = State) ->
    Switched = State#state{spec = Spec#{streaming := Streaming}, switched = purlin_log_barriers:latest(Barriers) + 1},
    {noreply, open_barrier({caller, From}, Timeout, Switched)};
handle_call(outcome, _From, #state{waiters = finished} = State) ->
    {reply, outcome(State), State};
handle_call(outcome, {Caller, _} = From, #state{waiters = Waiters, outlet = Outlet} = State) ->
    %% A sink that is waiting for the end cannot empty its mailbox.
    _ = Caller =:= maps:get(sink, State#state.spec) andalso purlin_log_outlet:push(Outlet),
    {noreply, State#state{waiters = [From | Waiters]}};
handle_call({rank, stdin}, From, #state{spec = #{stdin := Reader}} = State) ->
    handle_call({rank, Reader}, From, State);
handle_call({rank, Number}, _From, #state{ranks = Ranks, course = Course} = State) when is_map_key(Number, Ranks) ->
    #rank{node = Node, os_pid = OsPid, last_exit = Exit} = map_get(Number, Ranks),
    Place = maps:with([node, pid, hostname, directory], purlin_job_hosts:place(Node, State#state.hosts)),
    {reply, Place#{os_pid => OsPid, status => purlin_job_course:status_of(Number, Course), last_exit => Exit}, State};
handle_call({rank, _Number}, _From, State) ->
    {reply, no_such_rank, State};
handle_call({pause, _Paused}, _From, #state{waiters = finished} = State) ->
    {reply, ok, State};
handle_call({pause, Paused}, _From, #state{lifeline = Former, hosts = Hosts, feed = Feed} = Before) ->
    purlin_job_watch:close_lifeline(Former),
    State = Before#state{lifeline = case Paused of true -> purlin_job_watch:open_lifeline(); false -> none end},
    #{pause := Pause} = Instruction = instruction(State),
    purlin_job_host:insist(purlin_job_hosts:pids(Hosts), Instruction),
    _ = Feed =/= none andalso purlin_job_feed:pause(Feed, Pause),
    {reply, ok, State};
handle_call(info, _From, #state{spec = Spec, course = Course} = State) ->
    Counts = (purlin_job_course:counts(Course))#{channel => purlin_log_outlet:channel(Spec)},
    {reply, maps:merge(maps:with([id, name, ranks], Spec), Counts), State}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast({stop, Cause, Status}, #state{course = Course} = State) ->
    case purlin_job_course:is_over(Course) of
        true -> {noreply, State};
        false -> {noreply, steer(purlin_job_course:stop(Cause, Status, Course), State)}
    end;
handle_cast({signal, Signal}, #state{signals = Signals} = State) ->
    {noreply, instruct(State#state{signals = Signals#{Signal => maps:get(Signal, Signals, 0) + 1}})}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {noreply, #state{}, hibernate}.
handle_info(_Late, #state{waiters = finished} = State) ->
    {noreply, State, hibernate};
handle_info({rank, Number, Message}, #state{ranks = Ranks, tick = Tick, course = Course} = State) ->
    Rank = map_get(Number, Ranks),
    case purlin_job_course:status_of(Number, Course) of
        lost -> {noreply, State};
        _ -> {noreply, on_rank(Message, Number, Rank#rank{heard = Tick}, heard(Rank#rank.node, State))}
    end;
handle_info({host_alive, Node}, State) ->
    {noreply, heard(Node, State)};
handle_info({host_gave_up, Node}, State) ->
    {noreply, lose({launcher_lost, Node}, State)};
handle_info({{host_down, Node}, _, process, _, Reason}, State) when Reason =/= noconnection ->
    {noreply, lose({node_lost, Node}, State)};
handle_info({rendezvous, Restarts, Variables}, #state{course = Course} = State) ->
    {noreply, State#state{course = purlin_job_course:set_rendezvous(Restarts, Variables, Course)}};
handle_info({restart_due, Which}, #state{course = Course} = State) ->
    {noreply, steer(purlin_job_course:restart_due(Which, Course), State)};
handle_info(out_of_time, State) ->
    handle_cast({stop, timeout, usual}, State);
handle_info(tick, State) ->
    {noreply, tick(State)};
handle_info({barrier_timeout, Version}, State) ->
    {noreply, close_barrier(Version, timeout, State)};
handle_info({synced, finish}, State) ->
    {noreply, finish(State), hibernate};
handle_info({synced, Version}, State) ->
    {noreply, close_barrier(Version, synced, State)};
handle_info({sink_failed, Reason}, #state{course = Course} = State) ->
    {noreply, steer(purlin_job_course:stop({sink_failed, Reason}, usual, Course), State)};
handle_info({not_kept, Text}, State) ->
    {noreply, notice(Text, State)};
handle_info(_Other, State) ->
    {noreply, State}.

%%% Starting

launch(#{id := Id, timeout := Timeout, detach := Detach, streaming := Streaming} = Spec, Hosts, Nodes) ->
    Feed = case Spec of #{home := none} -> none; _ -> purlin_job_feed:start_link(Spec) end,
    Keep = fun(Items) -> Feed =:= none orelse purlin_job_feed:add(Feed, Items) end,
    Outlet = purlin_log_outlet:start_link(Spec#{keep => Keep}),
    _ = [purlin_groups:join(Group, self()) || Group <- [jobs, {job, Id} | [detached_jobs || Detach]]],
    _ = Timeout =:= infinity orelse erlang:send_after(Timeout, self(), out_of_time),
    Say = fun(Text) -> purlin_log_outlet:notice(Outlet, Text) end,
    Shown = Streaming orelse not streams(Spec),
    State = #state{spec = Spec, outlet = Outlet, feed = Feed, hosts = Hosts,
                   ranks = maps:map(fun(_, Node) -> #rank{node = Node, shown = Shown} end, Nodes),
                   course = purlin_job_course:new(Spec, purlin_job_hosts:rendezvous(Hosts), Say),
                   starting = {maps:from_keys(maps:keys(Nodes), []), []}},
    tick(lists:foldl(fun({Node, Text}, Acc) -> node_notice(Node, Text, Acc) end, State,
                     purlin_job_hosts:notices(Hosts))).

%% Whether captures make events of lines.
streams(#{streaming := Streaming} = Spec) -> Streaming orelse keeps_all(Spec).

keeps_all(#{stored := Stored, detach := Detach}) -> Stored orelse Detach.

started(Number, #state{starting = {#{} = Ranks, Waiters}} = State) ->
    case maps:remove(Number, Ranks) of
        Rest when map_size(Rest) =:= 0 -> end_starting(ok, State);
        Rest -> State#state{starting = {Rest, Waiters}}
    end;
started(_Number, State) ->
    State.

ended(Number, Status, #state{starting = {#{} = Ranks, _}} = State) when is_map_key(Number, Ranks) ->
    end_starting({failed, Status}, State);
ended(_Number, _Status, State) ->
    State.

end_starting(Verdict, #state{starting = {_, Waiters}} = State) ->
    _ = [gen_server:reply(Waiter, start_reply(Verdict, State)) || Waiter <- Waiters],
    State#state{starting = Verdict}.

start_reply(Verdict, #state{noticed = Noticed}) -> {Verdict, maps:keys(Noticed)}.

%%% What forwarders say

on_rank(heartbeat, Number, Rank, State) ->
    store(Number, Rank, State);
on_rank({hello, Forwarder}, Number, #rank{next = Next, answers = Answers} = Rank, State) ->
    Greeted = Rank#rank{forwarder = Forwarder},
    tell(Greeted, {welcome, Next, barrier_message(State), Answers}),
    %% Earlier acknowledgements may have been lost with a link or a forwarder.
    purlin_log_outlet:acknowledge(State#state.outlet, Forwarder, Next),
    store(Number, Greeted, State);
on_rank({events, First, Events}, Number, #rank{next = Next, forwarder = Forwarder} = Rank, State)
  when First =< Next, First + length(Events) > Next ->
    Upto = First + length(Events),
    Handled = lists:foldl(fun(Event, Acc) -> on_event(Event, Number, map_get(Number, Acc#state.ranks), Acc) end,
                          store(Number, Rank#rank{next = Upto}, State), lists:nthtail(Next - First, Events)),
    purlin_log_outlet:acknowledge(State#state.outlet, Forwarder, Upto),
    Handled;
on_rank({flushed, Version, Upto}, Number, #rank{next = Next} = Rank, #state{spec = Spec} = State) when Upto =< Next ->
    Shown = case keeps_all(Spec) andalso Version >= State#state.switched of
                true -> map_get(streaming, Spec);
                false -> Rank#rank.shown
            end,
    pass(Number, Version, store(Number, Rank#rank{shown = Shown}, State));
on_rank(_SentAroundACut, _Number, _Rank, State) ->
    State.

on_event({Kind, Stream, Time, Text}, Number, #rank{node = Node, os_pid = OsPid, shown = Shown}, State) ->
    #{hostname := Host} = purlin_job_hosts:place(Node, State#state.hosts),
    Source = #{rank => Number, host => Host, os_pid => OsPid, stream => Stream, time => Time},
    _ = [purlin_log_outlet:output(State#state.outlet, {Kind, Source, Text}) || Shown],
    _ = [purlin_log_outlet:output(State#state.outlet, {unshown, Source, Text}) || not Shown, Kind =:= lines],
    State;
on_event({started, OsPid}, Number, Rank, State) ->
    started(Number, store(Number, Rank#rank{os_pid = OsPid}, State));
on_event({notice, Text}, _Number, #rank{node = Node}, State) ->
    node_notice(Node, Text, State);
on_event({flush_request, Request}, Number, _Rank, State) ->
    open_barrier({rank, Number, Request}, infinity, State);
on_event({halted, draining}, Number, #rank{node = Node}, #state{course = Course} = State) ->
    Said = node_notice(Node, "the node is shutting down, and stops its ranks", State),
    steer(purlin_job_course:bar_restarts([Number], Course), Said);
on_event({halted, launcher_lost}, Number, #rank{node = Node}, #state{course = Course} = State) ->
    Failed = purlin_job_course:fail({launcher_lost, Node}, Course),
    steer(purlin_job_course:bar_restarts([Number], Failed), say_lost({launcher_lost, Node}, [], State));
on_event({exited, Status, #{killed := Killed} = Exit}, Number, Rank, #state{spec = #{grace := Grace}} = Before) ->
    _ = Killed andalso purlin_log_outlet:notice(Before#state.outlet, [
        "rank ", integer_to_list(Number), " was killed, as it was still running ", purlin_job_spec:seconds(Grace),
        " after SIGTERM; --grace sets that time"]),
    State = ended(Number, Status, pass(Number, all, store(Number, Rank#rank{last_exit = Exit}, Before))),
    steer(purlin_job_course:exited(Number, Status, State#state.course), State).

store(Number, Rank, #state{ranks = Ranks} = State) -> State#state{ranks = Ranks#{Number := Rank}}.

tell(#rank{forwarder = Forwarder}, Message) ->
    _ = is_pid(Forwarder) andalso erlang:send(Forwarder, Message, [noconnect]),
    ok.

node_notice(Node, Text, #state{spec = #{detach := Detach} = Spec} = State) ->
    notice([[[purlin_job_spec:label(Node, Spec), ": "] || Node =/= node() orelse Detach], Text], State).

%% What many ranks have in common is said once.
notice(Text, #state{noticed = Noticed, outlet = Outlet} = State) ->
    Full = iolist_to_binary(Text),
    case is_map_key(Full, Noticed) orelse map_size(Noticed) >= ?KEPT_NOTICES of
        true ->
            State;
        false ->
            purlin_log_outlet:notice(Outlet, Full),
            State#state{noticed = Noticed#{Full => []}}
    end.

%%% Barriers

open_barrier({caller, From}, _Timeout, #state{waiters = finished, course = Course} = State) ->
    gen_server:reply(From, verdict(purlin_job_course:ranks_in(lost, Course))),
    State;
open_barrier(Asker, Timeout, #state{ranks = Ranks, barriers = Before, course = Course} = State) ->
    [Lost, Running] = [purlin_job_course:ranks_in(Status, Course) || Status <- [lost, running]],
    Barriers = purlin_log_barriers:give_up(Lost, purlin_log_barriers:open(Asker, Lost ++ Running, Before)),
    Opened = State#state{barriers = Barriers},
    %% A rank that awaits its restart must also hear whether to stream.
    _ = [tell(Rank, barrier_message(Opened)) || Rank <- maps:values(Ranks)],
    _ = is_integer(Timeout) andalso
        erlang:send_after(Timeout, self(), {barrier_timeout, purlin_log_barriers:latest(Barriers)}),
    sync_gathered(Barriers, Opened).

barrier_message(#state{barriers = Barriers, spec = Spec}) ->
    case purlin_log_barriers:latest(Barriers) of 0 -> none; Version -> {barrier, Version, streams(Spec)} end.

pass(Number, Version, #state{barriers = Barriers} = State) ->
    sync_gathered(purlin_log_barriers:pass(Number, Version, Barriers), State).

give_up(Numbers, #state{barriers = Barriers} = State) ->
    sync_gathered(purlin_log_barriers:give_up(Numbers, Barriers), State).

sync_gathered(Barriers, #state{outlet = Outlet} = State) ->
    {Versions, Rest} = purlin_log_barriers:take_gathered(Barriers),
    _ = [purlin_log_outlet:sync(Outlet, Version) || Version <- Versions],
    State#state{barriers = Rest}.

close_barrier(Version, How, #state{barriers = Barriers, ranks = Ranks} = State) ->
    case purlin_log_barriers:take(Version, Barriers) of
        {Asker, sink, _Missing, Rest} when How =:= timeout ->
            %% The sink is stuck, so no rank's lines are known to have reached it.
            answer(Asker, lists:sort(maps:keys(Ranks)), State#state{barriers = Rest});
        {Asker, _Stage, Missing, Rest} ->
            answer(Asker, Missing, State#state{barriers = Rest});
        error ->
            State
    end.

answer({caller, From}, Missing, State) ->
    gen_server:reply(From, verdict(Missing)),
    State;
answer({rank, Number, Request}, Missing, #state{ranks = Ranks} = State) ->
    Frame = case Missing of [] -> "ok"; _ -> ["missing" | [[$\s, integer_to_list(R)] || R <- Missing]] end,
    Answer = {answer, Request, iolist_to_binary([Frame, $\n])},
    #rank{answers = Answers} = Rank = map_get(Number, Ranks),
    tell(Rank, Answer),
    store(Number, Rank#rank{answers = lists:sublist([Answer | Answers], ?KEPT_ANSWERS)}, State).

verdict([]) -> ok;
verdict(Missing) -> {error, {missing, Missing}}.

%%% The hosts

steer(Course, #state{course = Former, outlet = Outlet} = Before) ->
    State = Before#state{course = Course},
    _ = purlin_job_course:is_over(Course) andalso not purlin_job_course:is_over(Former) andalso
        purlin_log_outlet:sync(Outlet, finish),
    case instruction(State) =:= instruction(Before) of true -> State; false -> instruct(State) end.

instruction(#state{course = Course, signals = Signals, lifeline = Lifeline}) ->
    (purlin_job_course:instruction(Course))#{signals => Signals, pause => purlin_job_watch:pause_of(Lifeline)}.

instruct(#state{hosts = Hosts} = State) ->
    _ = [purlin_job_host:instruct(Pid, instruction(State)) || Pid <- purlin_job_hosts:pids(Hosts)],
    State.

heard(Node, #state{hosts = Hosts, tick = Tick} = State) ->
    State#state{hosts = purlin_job_hosts:heard(Node, Tick, Hosts)}.

tick(#state{spec = Spec, hosts = Hosts, ranks = Ranks, tick = Tick} = State) ->
    erlang:send_after(?TICK_MS, self(), tick),
    Limit = Tick - purlin_job_spec:patience_ticks(Spec),
    Silent = [Number || {Number, #rank{heard = Heard}} <- maps:to_list(Ranks), Heard < Limit],
    lists:foldl(fun(Node, Acc) -> lose({node_lost, Node}, Acc) end,
                give_up(Silent, instruct(State#state{tick = Tick + 1})), purlin_job_hosts:silent_since(Limit, Hosts)).

lose({_, Node} = Cause, #state{hosts = Hosts, course = Before} = State) ->
    Forgotten = State#state{hosts = purlin_job_hosts:forget(Node, Hosts)},
    case purlin_job_course:lose(purlin_job_hosts:ranks_on(Node, Hosts), Before) of
        {[], Course} ->
            steer(Course, Forgotten);
        {Lost, Course} ->
            Said = lists:foldl(fun(Number, Acc) -> ended(Number, 1, Acc) end, say_lost(Cause, Lost, Forgotten), Lost),
            steer(purlin_job_course:fail(Cause, Course), give_up(Lost, Said))
    end.

say_lost({node_lost, _} = Cause, Lost, #state{spec = Spec} = State) ->
    notice([purlin_job_spec:explain(Cause, Spec), ", and with it rank", [$s || tl(Lost) =/= []],
            [[$\s, integer_to_list(Number)] || Number <- Lost]], State);
say_lost(Cause, _Lost, #state{spec = Spec} = State) ->
    notice(purlin_job_spec:explain(Cause, Spec), State).

%%% Ending

finish(#state{spec = #{id := Id}, hosts = Hosts, outlet = Outlet, feed = Feed, waiters = Waiters} = Before) ->
    purlin_job_host:release(purlin_job_hosts:pids(Hosts)),
    purlin_job_watch:close_lifeline(Before#state.lifeline),
    Outcome = outcome(Before),
    _ = Feed =/= none andalso purlin_job_feed:close(Feed, summary(Outcome, Before)),
    receive {not_kept, Text} -> purlin_log_outlet:notice(Outlet, Text) after 0 -> ok end,
    purlin_log_outlet:stop(Outlet),
    State = lists:foldl(fun(Version, Acc) -> close_barrier(Version, synced, Acc) end, Before,
                        purlin_log_barriers:versions(Before#state.barriers)),
    _ = [purlin_groups:leave(Group, self()) || Group <- [jobs, {job, Id}, detached_jobs]],
    _ = [gen_server:reply(Waiter, Outcome) || Waiter <- Waiters],
    purlin_channel_sup:retire(?KEPT_FINISHED),
    State#state{waiters = finished}.

summary(#{cause := Cause} = Outcome, #state{spec = Spec, ranks = Ranks, hosts = Hosts, course = Course}) ->
    Where = [[" on ", purlin_job_spec:label(Node, Spec), ", in ",
              map_get(directory, purlin_job_hosts:place(Node, Hosts))]
             || {rank_failed, Number} <- [Cause], #rank{node = Node} <- [map_get(Number, Ranks)]],
    maps:merge(Outcome#{reason => iolist_to_binary([purlin_job_spec:explain(Cause, Spec), Where])},
               purlin_job_course:counts(Course)).

outcome(#state{ranks = Ranks, course = Course}) ->
    Cut = lists:sum([maps:get(cut_lines, Exit, 0) || #rank{last_exit = Exit} <- maps:values(Ranks)]),
    (purlin_job_course:outcome(Course))#{cut_lines => Cut}.
