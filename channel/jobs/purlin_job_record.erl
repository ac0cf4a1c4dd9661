%% On a job's home node, it writes the job into the node's history while it runs: its state, and the output that
%% it fetches from the job's feed. purlin_job_feed describes the messages.
-module(purlin_job_record).
-behaviour(gen_server).

-export([start/3]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-include("purlin_job.hrl").

%% A tail is dropped in such pieces, and the store is synced after them.
-define(TAIL_FETCH_BYTES, (512 bsl 10)).
-define(STORE_FETCH_BYTES, (2 bsl 20)).
%% So many pieces are compressed while an earlier one is being synced.
-define(MAX_APPENDING, 6).
%% After a few lines, more are given this long to join the next piece.
-define(TRICKLE_BYTES, (64 bsl 10)).
-define(TRICKLE_MS, 25).

-record(state, {
    entry :: purlin_job_history:entry(),
    output :: purlin_job_history:output(),
    feed :: pid(),
    watch :: purlin_job_watch:watch(),
    linked = true :: boolean(),
    wanted :: boolean(),
    has_failed = false :: boolean(),
    next = 0 :: non_neg_integer(),
    appending = 0 :: non_neg_integer(),
    %% What waits for pieces to be appended.
    then = nothing :: nothing | fetch | close,
    ending = none :: map() | none
}).

-spec start(map(), Client :: pid(), Feed :: pid()) -> pid().
start(Settings, Client, Feed) ->
    {ok, Record} = gen_server:start(?MODULE, {Settings, Client, Feed}, []),
    Record.

-spec init({map(), pid(), pid()}) -> {ok, #state{}}.
init({#{nodes := Nodes, detach := Detach, stored := Stored} = Settings, Client, Feed}) ->
    group_leader(whereis(init), self()),
    _ = monitor(process, Feed),
    erlang:send_after(?TICK_MS, self(), tick),
    Entry = (maps:with([id, name, command, ranks], Settings))#{
        nodes => [atom_to_binary(Node) || Node <- Nodes], detached => Detach, stored => Stored, state => running,
        started => os:system_time(microsecond), job => Client
    },
    {Outcome, Opened, Output} = purlin_job_history:open(Entry),
    State = #state{entry = Opened, output = Output, feed = Feed, watch = purlin_job_watch:new(Settings),
                   wanted = Stored orelse node(Feed) =:= node()},
    {ok, fetch(report(Outcome, State))}.

-spec handle_call({feed, purlin_job_watch:pause(), none}, gen_server:from(), #state{}) -> {reply, ok, #state{}}.
handle_call({feed, Pause, Ending}, _From, State) -> {reply, ok, heard(Pause, Ending, State)}.

-spec handle_cast(wanted, #state{}) -> {noreply, #state{}}.
handle_cast(wanted, State) -> {noreply, want(State)}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, normal, #state{}}.
handle_info({appended, Outcome}, #state{appending = Count, then = Then} = Before) ->
    State = report(Outcome, Before#state{appending = Count - 1, then = nothing}),
    case Then of nothing -> {noreply, State}; fetch -> {noreply, fetch(State)}; close -> close(State) end;
handle_info(tick, #state{then = close} = State) ->
    erlang:send_after(?TICK_MS, self(), tick),
    tell(record_alive, State),
    {noreply, State};
handle_info(_Late, #state{then = close} = State) ->
    {noreply, State};
handle_info({feed, Pause, Ending}, State) ->
    {noreply, heard(Pause, Ending, State)};
handle_info({fetched, Next, Upto, LinesBefore, Items, Last}, #state{next = Next} = Before) ->
    Bytes = lists:sum([purlin_job_feed:size_of(Item) || Item <- Items]),
    State = keep({LinesBefore, Items}, Bytes, Before#state{next = Upto}),
    case Last of
        false when Bytes < ?TRICKLE_BYTES -> erlang:send_after(?TRICKLE_MS, self(), fetch), {noreply, State};
        false -> {noreply, fetch(State)};
        Ending -> close(State#state{ending = Ending})
    end;
handle_info(fetch, State) ->
    {noreply, fetch(State)};
handle_info(tick, State) ->
    erlang:send_after(?TICK_MS, self(), tick),
    tell(record_alive, State),
    case purlin_job_watch:tick(State#state.watch) of
        lost -> close(State);
        Watch -> {noreply, State#state{watch = Watch}}
    end;
handle_info({'DOWN', _, process, _Feed, noconnection}, State) ->
    {noreply, State#state{linked = false}};
handle_info({'DOWN', _, process, _Feed, _}, State) ->
    close(State);
handle_info(_Other, State) ->
    {noreply, State}.

heard(Pause, Ending, #state{linked = false, feed = Feed} = State) ->
    _ = monitor(process, Feed),
    heard(Pause, Ending, fetch(State#state{linked = true}));
heard(Pause, Ending, #state{entry = Former, watch = Watch} = Before) ->
    Entry = Former#{state := case Pause of false -> running; _ -> paused end},
    _ = Entry =:= Former orelse purlin_job_history:update(Entry),
    State = Before#state{entry = Entry, ending = Ending, watch = purlin_job_watch:heard(Pause, Watch)},
    case Ending of none -> State; _ -> want(State) end.

want(#state{wanted = true} = State) -> State;
want(State) -> fetch(State#state{wanted = true}).

fetch(#state{then = close} = State) ->
    State;
fetch(#state{appending = Count} = State) when Count >= ?MAX_APPENDING ->
    State#state{then = fetch};
fetch(#state{wanted = Wanted, next = Next, entry = #{stored := Stored}} = State) ->
    _ = Wanted andalso
        tell({fetch, Next, case Stored of true -> ?STORE_FETCH_BYTES; false -> ?TAIL_FETCH_BYTES end}, State),
    State.

keep({_, []}, _Bytes, State) ->
    State;
keep(Piece, Bytes, #state{output = Output, appending = Count} = State) ->
    State#state{output = purlin_job_history:append(Piece, Bytes, Output), appending = Count + 1}.

%% The job goes on, and readers are told how many lines are missing.
report({error, Why}, #state{entry = #{id := Id}, has_failed = false} = State) ->
    logger:error("cannot store job ~ts: ~ts", [Id, Why]),
    tell({not_kept, [atom_to_binary(node()), ": cannot store the job: ", Why]}, State),
    State#state{has_failed = true};
report(_Outcome, State) ->
    State.

close(#state{appending = Count} = State) when Count > 0 ->
    {noreply, State#state{then = close}};
close(#state{entry = Entry, ending = Ending, output = Output} = State) ->
    Lost = #{state => lost, status => 1, reason => <<"its launcher was lost">>},
    purlin_job_history:close(maps:merge(Entry, case Ending of none -> Lost; _ -> Ending end), Output),
    purlin_job_watch:stop(State#state.watch),
    tell(recorded, State),
    {stop, normal, State}.

tell(Message, #state{feed = Feed}) ->
    _ = erlang:send(Feed, Message, [noconnect]),
    ok.
