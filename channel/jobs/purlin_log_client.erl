%% The one process that sees a whole job. It puts each forwarder's events in order, passes their lines to the
%% outlet, runs the barriers, and decides when the job stops. It never waits for the sink, so a stalled reader
%% cannot make it miss a heartbeat. purlin_log_forwarder describes the messages.
-module(purlin_log_client).
-behaviour(gen_server).

-export([start/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-include("purlin_job.hrl").

-define(START_MS, 30000).
%% Finished jobs still answer wait and peek, until this many newer ones have finished on the node.
-define(KEPT_FINISHED, 256).
%% A forwarder may die with answers in its mailbox, so its successor is given the latest again.
-define(KEPT_ANSWERS, 64).
-define(KEPT_NOTICES, 1000).

-record(host, {pid :: pid(), name :: binary(), heard = 0 :: non_neg_integer()}).

-record(rank, {
    node :: node(),
    forwarder = none :: pid() | none,
    next = 0 :: non_neg_integer(),
    os_pid = 0 :: non_neg_integer(),
    status = running :: running | purlin_job:status(),
    recent = #{} :: #{purlin_job:stream() => binary()},
    answers = [] :: [{answer, pos_integer(), binary()}],
    heard = 0 :: non_neg_integer()
}).

-record(state, {
    spec :: purlin_job_spec:spec(),
    outlet = none :: pid() | none,
    hosts = #{} :: #{node() => #host{}},
    ranks = #{} :: #{purlin_job:rank() => #rank{}},
    running = 0 :: non_neg_integer(),
    barriers = purlin_log_barriers:new() :: purlin_log_barriers:barriers(),
    tick = 0 :: non_neg_integer(),
    instruction = run :: run | stop,
    cause = none :: term(),
    restarts = 0 :: non_neg_integer(),
    cut_lines = 0 :: non_neg_integer(),
    noticed = #{} :: #{binary() => []},
    waiters = [] :: [gen_server:from()] | finished
}).

-spec start(purlin_job_spec:spec()) -> {ok, purlin_job:job()} | {error, {node(), term()}}.
start(Spec) ->
    purlin_channel_sup:ensure_started(),
    {ok, Client} = gen_server:start(?MODULE, Spec, []),
    gen_server:call(Client, launch, infinity).

-spec init(purlin_job_spec:spec()) -> {ok, #state{}}.
init(Spec) ->
    group_leader(whereis(init), self()),
    {ok, #state{spec = Spec}}.

-spec handle_call(term(), gen_server:from(), #state{}) ->
    {reply, term(), #state{}} | {noreply, #state{}} | {stop, normal, term(), #state{}}.
handle_call(launch, _From, #state{spec = Spec} = State) ->
    Requests = [{Node, Ranks, erpc:send_request(Node, purlin_job_host, start, [Spec, self(), Ranks])}
                || {Node, Ranks} <- purlin_job_spec:placement(Spec)],
    Started = [{Node, Ranks, await_host(Request)} || {Node, Ranks, Request} <- Requests],
    case [{Node, Why} || {Node, _, {error, Why}} <- Started] of
        [] -> {reply, {ok, self()}, launch(Started, State)};
        [Failure | _] -> {stop, normal, {error, Failure}, State}
    end;
handle_call({flush, Timeout}, From, State) ->
    {noreply, open_barrier({caller, From}, Timeout, State)};
handle_call({set_streaming, Streaming, Timeout}, From, #state{spec = Spec} = State) ->
    {noreply, open_barrier({caller, From}, Timeout, State#state{spec = Spec#{streaming := Streaming}})};
handle_call(outcome, _From, #state{waiters = finished} = State) ->
    {reply, outcome(State), State};
handle_call(outcome, {Caller, _} = From, #state{waiters = Waiters, outlet = Outlet} = State) ->
    %% A sink that is waiting for the end cannot empty its mailbox.
    _ = Caller =:= maps:get(sink, State#state.spec) andalso purlin_log_outlet:push(Outlet),
    {noreply, State#state{waiters = [From | Waiters]}};
handle_call({recent, Number, Stream}, _From, #state{ranks = Ranks, hosts = Hosts} = State) ->
    Reply =
        case Ranks of
            #{Number := #rank{status = running, node = Node}} -> {ask, (map_get(Node, Hosts))#host.pid};
            #{Number := #rank{recent = Recent}} -> {ok, maps:get(Stream, Recent, <<>>)};
            _ -> no_such_rank
        end,
    {reply, Reply, State};
handle_call(info, _From, #state{spec = Spec, running = Running, restarts = Restarts} = State) ->
    Counts = #{running => Running, restarts => Restarts, channel => purlin_log_outlet:channel(Spec)},
    {reply, maps:merge(maps:with([id, name, ranks], Spec), Counts), State}.

-spec handle_cast(stop, #state{}) -> {noreply, #state{}}.
handle_cast(stop, #state{running = 0} = State) -> {noreply, State};
handle_cast(stop, State) -> {noreply, stop(blame(stopped, State))}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {noreply, #state{}, hibernate}.
handle_info(_Late, #state{waiters = finished} = State) ->
    {noreply, State, hibernate};
handle_info({rank, Number, Message}, #state{ranks = Ranks, tick = Tick} = State) ->
    case map_get(Number, Ranks) of
        #rank{status = lost} -> {noreply, State};
        Rank -> {noreply, on_rank(Message, Number, Rank#rank{heard = Tick}, heard(Rank#rank.node, State))}
    end;
handle_info({host_alive, Node}, State) ->
    {noreply, heard(Node, State)};
handle_info({{host_down, Node}, _, process, _, Reason}, State) when Reason =/= noconnection ->
    {noreply, lose(Node, State)};
handle_info(tick, State) ->
    {noreply, tick(State)};
handle_info({barrier_timeout, Version}, State) ->
    {noreply, close_barrier(Version, timeout, State)};
handle_info({synced, finish}, State) ->
    {noreply, finish(State), hibernate};
handle_info({synced, Version}, State) ->
    {noreply, close_barrier(Version, synced, State)};
handle_info({sink_failed, Reason}, State) ->
    {noreply, stop(blame({sink_failed, Reason}, State))};
handle_info(_Other, State) ->
    {noreply, State}.

%% Starting

await_host(Request) ->
    try
        erpc:receive_response(Request, ?START_MS)
    catch
        error:{erpc, Why} -> {error, Why};
        error:{exception, undef, _} -> {error, not_a_purlin_node};
        _:Why -> {error, Why}
    end.

launch(Started, #state{spec = #{id := Id, ranks := Total} = Spec} = Before) ->
    Outlet = purlin_log_outlet:start_link(Spec),
    _ = [purlin_groups:join(Group, self()) || Group <- [jobs, {job, Id}]],
    _ = [monitor(process, Pid, [{tag, {host_down, Node}}]) || {Node, _, {Pid, _, _}} <- Started],
    State = Before#state{
        outlet = Outlet,
        running = Total,
        hosts = maps:from_list([{Node, #host{pid = Pid, name = Name}} || {Node, _, {Pid, Name, _}} <- Started]),
        ranks = maps:from_list([{Rank, #rank{node = Node}} || {Node, Ranks, _} <- Started, Rank <- Ranks])
    },
    tick(lists:foldl(fun({Node, Text}, Acc) -> node_notice(Node, Text, Acc) end, State,
                     [{Node, Text} || {Node, _, {_, _, Notices}} <- Started, Text <- Notices])).

%% What forwarders say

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
    finish_if_over(State, Handled);
on_rank({flushed, Version, Upto}, Number, #rank{next = Next} = Rank, State) when Upto =< Next ->
    pass(Number, Version, store(Number, Rank, State));
on_rank(_SentAroundACut, _Number, _Rank, State) ->
    State.

on_event({lines, Stream, Time, Lines}, Number, #rank{node = Node, os_pid = OsPid}, State) ->
    #host{name = Host} = map_get(Node, State#state.hosts),
    Source = #{rank => Number, host => Host, os_pid => OsPid, stream => Stream, time => Time},
    purlin_log_outlet:lines(State#state.outlet, Source, Lines),
    State;
on_event({started, OsPid}, Number, Rank, State) ->
    store(Number, Rank#rank{os_pid = OsPid}, State);
on_event({notice, Text}, _Number, #rank{node = Node}, State) ->
    node_notice(Node, Text, State);
on_event({flush_request, Request}, Number, _Rank, State) ->
    open_barrier({rank, Number, Request}, infinity, State);
on_event({restarted, Status, Count}, Number, Rank, #state{spec = #{max_restarts := Max}} = State) ->
    Text = io_lib:format("rank ~b exited with status ~b; restart ~b of ~b", [Number, Status, Count, Max]),
    purlin_log_outlet:notice(State#state.outlet, Text),
    store(Number, Rank#rank{os_pid = 0}, State#state{restarts = State#state.restarts + 1});
on_event({exited, Status, Cut, Recent}, Number, Rank, #state{running = Running} = Before) ->
    Counted = Before#state{running = Running - 1, cut_lines = Before#state.cut_lines + Cut},
    State = pass(Number, all, store(Number, Rank#rank{status = Status, recent = Recent}, Counted)),
    case Status of 0 -> State; _ -> fail({rank_failed, Number}, State) end.

store(Number, Rank, #state{ranks = Ranks} = State) -> State#state{ranks = Ranks#{Number := Rank}}.

tell(#rank{forwarder = Forwarder}, Message) ->
    _ = is_pid(Forwarder) andalso erlang:send(Forwarder, Message, [noconnect]),
    ok.

%% What many ranks of a node have in common is said once.
node_notice(Node, Text, #state{noticed = Noticed, outlet = Outlet} = State) ->
    Full = iolist_to_binary([[[atom_to_binary(Node), ": "] || Node =/= node()], Text]),
    case is_map_key(Full, Noticed) orelse map_size(Noticed) >= ?KEPT_NOTICES of
        true ->
            State;
        false ->
            purlin_log_outlet:notice(Outlet, Full),
            State#state{noticed = Noticed#{Full => []}}
    end.

%% Barriers

open_barrier({caller, From}, _Timeout, #state{waiters = finished} = State) ->
    gen_server:reply(From, verdict(ranks_in(lost, State))),
    State;
open_barrier(Asker, Timeout, #state{ranks = Ranks, barriers = Before} = State) ->
    Lost = ranks_in(lost, State),
    Running = ranks_in(running, State),
    Barriers = purlin_log_barriers:give_up(Lost, purlin_log_barriers:open(Asker, Lost ++ Running, Before)),
    Opened = State#state{barriers = Barriers},
    _ = [tell(map_get(Number, Ranks), barrier_message(Opened)) || Number <- Running],
    _ = is_integer(Timeout) andalso
        erlang:send_after(Timeout, self(), {barrier_timeout, purlin_log_barriers:latest(Barriers)}),
    sync_gathered(Barriers, Opened).

barrier_message(#state{barriers = Barriers, spec = #{streaming := Streaming}}) ->
    case purlin_log_barriers:latest(Barriers) of 0 -> none; Version -> {barrier, Version, Streaming} end.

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

ranks_in(Status, #state{ranks = Ranks}) ->
    lists:sort([Number || {Number, Rank} <- maps:to_list(Ranks), Rank#rank.status =:= Status]).

%% Liveness

heard(Node, #state{hosts = Hosts, tick = Tick} = State) ->
    case Hosts of
        #{Node := #host{heard = Last} = Host} when Last < Tick ->
            State#state{hosts = Hosts#{Node := Host#host{heard = Tick}}};
        _ ->
            State
    end.

tick(#state{spec = Spec, hosts = Hosts, ranks = Ranks, tick = Tick} = State) ->
    erlang:send_after(?TICK_MS, self(), tick),
    instruct(State),
    Limit = Tick - purlin_job_spec:patience_ticks(Spec),
    Silent = [Number || {Number, #rank{status = running, heard = Heard}} <- maps:to_list(Ranks), Heard < Limit],
    Gone = [Node || {Node, #host{heard = Heard}} <- maps:to_list(Hosts), Heard < Limit],
    lists:foldl(fun lose/2, give_up(Silent, State#state{tick = Tick + 1}), Gone).

instruct(#state{hosts = Hosts, instruction = Instruction}) ->
    lists:foreach(fun(#host{pid = Pid}) -> purlin_job_host:instruct(Pid, Instruction) end, maps:values(Hosts)).

lose(Node, #state{hosts = Hosts, ranks = Ranks, running = Running} = Before) ->
    Lost = [Number || Number <- ranks_in(running, Before), (map_get(Number, Ranks))#rank.node =:= Node],
    Mark = fun(Number, Acc) -> store(Number, (map_get(Number, Ranks))#rank{status = lost}, Acc) end,
    State = lists:foldl(Mark, Before#state{hosts = maps:remove(Node, Hosts), running = Running - length(Lost)},
                        Lost),
    case Lost of
        [] ->
            State;
        _ ->
            purlin_log_outlet:notice(State#state.outlet,
                                     ["lost node ", atom_to_binary(Node), ", and with it rank", [$s || tl(Lost) =/= []],
                                      [[$\s, integer_to_list(Number)] || Number <- Lost]]),
            finish_if_over(Before, fail({node_lost, Node}, give_up(Lost, State)))
    end.

%% Ending

blame(Cause, #state{cause = none} = State) -> State#state{cause = Cause};
blame(_Cause, State) -> State.

fail(Cause, #state{spec = #{on_failure := stop}} = State) -> stop(blame(Cause, State));
fail(Cause, State) -> blame(Cause, State).

stop(#state{instruction = stop} = State) ->
    State;
stop(State) ->
    Stopping = State#state{instruction = stop},
    instruct(Stopping),
    Stopping.

finish_if_over(#state{running = Before}, #state{running = Running, outlet = Outlet} = State) ->
    _ = Before > 0 andalso Running =:= 0 andalso purlin_log_outlet:sync(Outlet, finish),
    State.

finish(#state{spec = #{id := Id}, hosts = Hosts, outlet = Outlet, waiters = Waiters} = Before) ->
    _ = [purlin_groups:leave(Group, self()) || Group <- [jobs, {job, Id}]],
    purlin_job_host:release([Pid || #host{pid = Pid} <- maps:values(Hosts)]),
    purlin_log_outlet:stop(Outlet),
    State = lists:foldl(fun(Version, Acc) -> close_barrier(Version, synced, Acc) end, Before,
                        purlin_log_barriers:versions(Before#state.barriers)),
    _ = [gen_server:reply(Waiter, outcome(State)) || Waiter <- Waiters],
    purlin_channel_sup:retire(?KEPT_FINISHED),
    State#state{waiters = finished, hosts = #{}}.

outcome(#state{ranks = Ranks, cause = Cause, cut_lines = Cut}) ->
    #{statuses => lists:sort([{Number, Status} || {Number, #rank{status = Status}} <- maps:to_list(Ranks)]),
      cause => Cause, cut_lines => Cut}.
