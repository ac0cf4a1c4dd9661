%% Beside a job's client, it holds the job's output until the job's record, on its home node, has fetched it. The
%% record asks by number, so a cut link loses and repeats nothing.
%%
%% If the job is stored, or its home is this node, a full feed makes the job wait. Otherwise the feed is the job's
%% tail and drops its oldest lines, which cross the network again only if somebody reads them or the job has ended.
%%
%% To the record: {feed, Pause, Ending}, at every tick; and {fetched, From, Upto, LinesBefore, Items, Last} for
%% its {fetch, From, MaxBytes}. Last is the Ending if no item is left, and else false.
-module(purlin_job_feed).
-behaviour(gen_server).

-export([start_link/1, add/2, pause/2, close/2, size_of/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-include("purlin_job.hrl").

-define(WAITING_BYTES, (8 bsl 20)).
-define(TAIL_BYTES, (4 bsl 20)).
%% What an item takes up besides its text.
-define(ITEM_OVERHEAD, 256).
-define(START_MS, 30000).
-define(PAUSE_MS, 2000).
%% An ended job waits this long for its tail to be fetched.
-define(HANDOVER_MS, 2000).

-record(state, {
    spec :: purlin_job_spec:spec(),
    client :: pid(),
    record = lost :: pid() | lost,
    waits :: boolean(),
    items = queue:new() :: queue:queue({Lines :: non_neg_integer(), purlin_log_sink:item()}),
    bytes = 0 :: non_neg_integer(),
    %% The number of the first item, and the lines before it.
    first = 0 :: non_neg_integer(),
    lines_before = 0 :: non_neg_integer(),
    lines = 0 :: non_neg_integer(),
    fetch = none :: {From :: non_neg_integer(), MaxBytes :: pos_integer()} | none,
    adder = none :: gen_server:from() | none,
    closer = none :: gen_server:from() | none,
    pause = false :: purlin_job_watch:pause(),
    ending = none :: map() | none,
    silent = 0 :: non_neg_integer()
}).

%% For the client, which is sent {not_kept, Text} if the record is lost. The job is listed when this returns.
-spec start_link(purlin_job_spec:spec()) -> pid().
start_link(#{home := Home, stored := Stored} = Spec) ->
    State = #state{spec = Spec, client = self(), waits = Stored orelse Home =:= node()},
    {ok, Feed} = gen_server:start_link(?MODULE, State, []),
    Feed.

-spec add(pid(), [purlin_log_sink:item()]) -> ok.
add(_Feed, []) -> ok;
add(Feed, Items) -> try gen_server:call(Feed, {add, Items}, infinity) catch exit:_Closed -> ok end.

%% Returns when the record knows.
-spec pause(pid(), purlin_job_watch:pause()) -> ok.
pause(Feed, Pause) -> gen_server:call(Feed, {pause, Pause}, infinity).

%% Returns when the record has the outcome and the last lines, or is lost.
-spec close(pid(), #{cause | status | restarts | reason := term(), _ => _}) -> ok.
close(Feed, Outcome) -> gen_server:call(Feed, {close, Outcome}, infinity).

-spec size_of(purlin_log_sink:item()) -> pos_integer().
size_of({lines, _Source, Text}) -> byte_size(Text) + ?ITEM_OVERHEAD;
size_of({notice, Text}) -> byte_size(Text) + ?ITEM_OVERHEAD.

-spec init(#state{}) -> {ok, #state{}}.
init(#state{spec = #{home := Home} = Spec, client = Client} = State) ->
    Settings = maps:with([id, name, command, ranks, nodes, detach, stored, patience], Spec),
    try erpc:call(Home, purlin_job_record, start, [Settings, Client, self()], ?START_MS) of
        Record ->
            _ = monitor(process, Record),
            erlang:send_after(?TICK_MS, self(), tick),
            {ok, State#state{record = Record}}
    catch
        _:_ -> {ok, lose(State)}
    end.

-spec handle_call(term(), gen_server:from(), #state{}) ->
    {reply, ok, #state{}} | {noreply, #state{}} | {stop, normal, #state{}}.
handle_call({add, _Items}, _From, #state{record = lost} = State) ->
    {reply, ok, State};
handle_call({add, Items}, From, State) ->
    advance(lists:foldl(fun hold/2, State#state{adder = From}, Items));
handle_call({pause, Pause}, _From, #state{record = Record} = State) ->
    _ = Record =/= lost andalso
        gen_server:receive_response(gen_server:send_request(Record, {feed, Pause, none}), ?PAUSE_MS),
    {reply, ok, State#state{pause = Pause}};
handle_call({close, #{cause := Cause} = Outcome}, From, #state{lines = Lines} = State) ->
    Ending = (maps:with([status, restarts, reason], Outcome))#{
        state => case Cause of none -> finished; stopped -> stopped; {node_stopped, _} -> stopped; _ -> failed end,
        lines => Lines
    },
    _ = State#state.waits orelse erlang:send_after(?HANDOVER_MS, self(), recorded),
    advance(greet(State#state{closer = From, ending = Ending})).

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, normal, #state{}}.
handle_info(_Late, #state{record = lost} = State) ->
    {noreply, State};
handle_info({fetch, From, MaxBytes}, State) ->
    advance(drop_before(From, State#state{fetch = {From, MaxBytes}, silent = 0}));
handle_info(record_alive, State) ->
    {noreply, State#state{silent = 0}};
handle_info(recorded, State) ->
    advance(State#state{record = lost});
handle_info({not_kept, _} = Trouble, #state{client = Client} = State) ->
    Client ! Trouble,
    {noreply, State};
handle_info(tick, #state{spec = Spec, record = Record, silent = Silent} = State) ->
    erlang:send_after(?TICK_MS, self(), tick),
    case node(Record) =/= node() andalso Silent >= purlin_job_spec:patience_ticks(Spec) of
        true -> advance(lose(State));
        false -> {noreply, greet(State#state{silent = Silent + 1})}
    end;
handle_info({'DOWN', _, process, _Record, Reason}, State) when Reason =/= noconnection ->
    advance(lose(State));
handle_info(_Other, State) ->
    {noreply, State}.

greet(#state{record = Record, pause = Pause, ending = Ending} = State) ->
    _ = Record =/= lost andalso
        erlang:send(Record, {feed, Pause, Ending}, [nosuspend | [noconnect || Pause =/= false]]),
    State.

lose(#state{spec = #{home := Home, stored := Stored}, client = Client} = State) ->
    _ = Stored andalso
        (Client ! {not_kept, ["lost the job's record on ", atom_to_binary(Home), "; no more is stored"]}),
    State#state{record = lost, items = queue:new(), bytes = 0, fetch = none}.

hold(Item, #state{items = Items, bytes = Bytes, lines = Lines} = State) ->
    {Count, Held} = case Item of
                        {lines, Source, Text} -> {purlin_lines:count(Text), {lines, Source, compact(Text)}};
                        {notice, _} -> {0, Item}
                    end,
    State#state{items = queue:in({Count, Held}, Items), bytes = Bytes + size_of(Item), lines = Lines + Count}.

%% A few lines must not keep a larger buffer alive.
compact(Text) ->
    case binary:referenced_byte_size(Text) > 2 * byte_size(Text) of true -> binary:copy(Text); false -> Text end.

drop_before(Number, #state{first = First} = State) when First < Number -> drop_before(Number, drop(State));
drop_before(_Number, State) -> State.

drop(#state{items = Items, bytes = Bytes, first = First, lines_before = Before} = State) ->
    {{value, {Count, Item}}, Rest} = queue:out(Items),
    State#state{items = Rest, bytes = Bytes - size_of(Item), first = First + 1, lines_before = Before + Count}.

%% Answers whoever need not wait any longer.
advance(#state{record = lost, closer = {_, _} = Closer} = State) ->
    gen_server:reply(Closer, ok),
    {stop, normal, State};
advance(#state{fetch = {From, MaxBytes}, bytes = Bytes, ending = Ending} = State) when Bytes > 0; Ending =/= none ->
    {Items, Rest} = take(State#state.items, MaxBytes, []),
    Fetched = {fetched, From, State#state.first + length(Items), State#state.lines_before, Items,
               Ending =/= none andalso queue:is_empty(Rest) andalso Ending},
    _ = erlang:send(State#state.record, Fetched, [noconnect]),
    advance(State#state{fetch = none});
advance(#state{waits = false, bytes = Bytes} = State) when Bytes > ?TAIL_BYTES ->
    advance(drop(State));
advance(#state{adder = {_, _} = Adder, bytes = Bytes} = State) when Bytes < ?WAITING_BYTES ->
    gen_server:reply(Adder, ok),
    {noreply, State#state{adder = none}};
advance(State) ->
    {noreply, State}.

take(Items, Room, Taken) ->
    case queue:out(Items) of
        {{value, {_, Item}}, Rest} when Room > 0 -> take(Rest, Room - size_of(Item), [Item | Taken]);
        _ -> {lists:reverse(Taken), Items}
    end.
