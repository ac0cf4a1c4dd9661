%% The jobs whose home is this node, running and finished, with what is kept of their output: in the node's
%% store if it has one, and else a tail in memory. Each job's record does its own writing, and each reader its
%% reading. The server owns the tables, and forgets old jobs.
-module(purlin_job_history).
-behaviour(gen_server).

-export([can_store/0, list/0, find/1, await/1, read/2, settle/1]).
-export([open/1, update/1, append/3, close/2]).
-export([start_link/0, init/1, handle_call/3, handle_cast/2, handle_info/2]).
-export_type([entry/0, piece/0, output/0]).

-include("purlin_job.hrl").

-define(ENTRIES, purlin_job_entries).
-define(TAILS, purlin_job_tails).
-define(TAIL_BYTES, (16 bsl 20)).
%% Of the finished jobs together.
-define(ALL_TAILS_BYTES, (64 bsl 20)).
-define(ALL_STORED_BYTES, (8 bsl 30)).
-define(READ_PIECES, 8).
%% A reader that finds nothing new looks again this often, and this many times.
-define(POLL_MS, 20).
-define(POLLS, 50).

%% Times are in microseconds since 1970. `job` is there until the job ends, and `status` from then on.
-type entry() :: #{id | name := binary(), command | nodes := [binary()], ranks := pos_integer(),
                   detached | stored := boolean(), state := running | paused | finished | failed | stopped | lost,
                   started := integer(), job => purlin_job:job(), status => 0..255, reason => binary(),
                   ended => integer(), lines | restarts => non_neg_integer()}.
%% The count is of all the job's lines, so it shows how many were not kept.
-type piece() :: {LinesBefore :: non_neg_integer() | unknown, [purlin_log_sink:item()]}.

-record(tail, {id :: binary(), next = 0 :: non_neg_integer(), bytes = 0 :: non_neg_integer()}).
-opaque output() :: #tail{} | {stored, Id :: binary(), LastWriter :: pid() | none}.

-record(state, {
    has_loaded = false :: boolean(),
    %% Newest first, each with the size of its output.
    finished = [] :: [{Id :: binary(), Stored :: boolean(), Bytes :: non_neg_integer()}]
}).

%%% Reading

-spec can_store() -> boolean().
can_store() -> purlin_job_store:is_open().

-spec list() -> [entry()].
list() ->
    ensure_started(),
    [Entry || {_, Entry, _} <- ets:tab2list(?ENTRIES)].

-spec find(Id :: binary()) -> entry() | unknown.
find(Id) ->
    ensure_started(),
    case ets:lookup(?ENTRIES, Id) of [{_, Entry, _}] -> Entry; [] -> unknown end.

%% As find/1, waiting a second or so for the job to end.
-spec await(Id :: binary()) -> entry() | unknown.
await(Id) -> poll(fun() -> Found = find(Id), {not is_running(Found), Found} end, ?POLLS).

%% Pieces from a place on, the first being 0, and the place after them. It waits a second or so for one.
-spec read(Id :: binary(), Place :: non_neg_integer()) -> {[piece()], non_neg_integer()} | {ended, entry()} | unknown.
read(Id, Place) ->
    ensure_started(),
    _ = [gen_server:cast(Record, wanted) || {_, _, Record} <- ets:lookup(?ENTRIES, Id), is_pid(Record)],
    poll(fun() -> read_now(find(Id), Place) end, ?POLLS).

%% The entry was read first, so if it has ended, no piece is still to come.
read_now(unknown, _Place) ->
    {true, unknown};
read_now(#{id := Id, stored := Stored} = Entry, Place) ->
    Read = case Stored of true -> purlin_job_store:read(Id, Place); false -> read_tail(Id, Place, ?READ_PIECES) end,
    case {Read, is_running(Entry)} of
        {{[], _}, false} -> {true, {ended, Entry}};
        {{Pieces, _} = Found, _} -> {Pieces =/= [], Found}
    end.

read_tail(Id, Place, Room) ->
    case Room > 0 andalso ets:next(?TAILS, {Id, Place - 1}) of
        {Id, Number} = Key ->
            Found = ets:lookup(?TAILS, Key),
            {Later, Next} = read_tail(Id, Number + 1, Room - 1),
            {[Piece || {_, Piece, _} <- Found] ++ Later, Next};
        _ ->
            {[], Place}
    end.

%% Waits a while for the running jobs to end.
-spec settle(Milliseconds :: non_neg_integer()) -> ok.
settle(Milliseconds) ->
    poll(fun() -> {whereis(?MODULE) =:= undefined orelse not lists:any(fun is_running/1, list()), ok} end,
         Milliseconds div ?POLL_MS).

is_running(Entry) -> is_map(Entry) andalso not is_map_key(status, Entry).

poll(Look, Times) ->
    case Look() of
        {false, _} when Times > 0 -> timer:sleep(?POLL_MS), poll(Look, Times - 1);
        {_, Result} -> Result
    end.

%%% Writing, for a job's record

%% If the store refuses the job, it gets a tail.
-spec open(entry()) -> {ok | {error, Why :: binary()}, entry(), output()}.
open(#{id := Id, stored := Wanted} = Given) ->
    ensure_started(),
    Outcome = case Wanted of true -> purlin_job_store:create(Given); false -> ok end,
    _ = Outcome =:= ok orelse purlin_job_store:delete(Id),
    #{stored := Stored} = Entry = Given#{stored := Wanted andalso Outcome =:= ok},
    ok = gen_server:call(?MODULE, {open, Entry}, infinity),
    {Outcome, Entry, case Stored of true -> {stored, Id, none}; false -> #tail{id = Id} end}.

-spec update(entry()) -> ok.
update(#{id := Id} = Entry) ->
    true = ets:update_element(?ENTRIES, Id, {2, Entry}),
    ok.

%% When it is done, the caller gets {appended, ok | {error, Why}}.
-spec append(piece(), Bytes :: pos_integer(), output()) -> output().
append(Piece, _Bytes, {stored, Id, LastWriter}) ->
    {stored, Id, purlin_job_store:append(Id, Piece, LastWriter)};
append(Piece, Bytes, #tail{id = Id, next = Next, bytes = Held} = Tail) ->
    true = ets:insert(?TAILS, {{Id, Next}, Piece, Bytes}),
    self() ! {appended, ok},
    trim(Tail#tail{next = Next + 1, bytes = Held + Bytes}).

trim(#tail{id = Id, bytes = Held} = Tail) when Held > ?TAIL_BYTES ->
    [{_, _, Bytes}] = ets:take(?TAILS, ets:next(?TAILS, {Id, -1})),
    trim(Tail#tail{bytes = Held - Bytes});
trim(Tail) ->
    Tail.

-spec close(entry(), output()) -> ok.
close(Entry, Output) ->
    gen_server:call(?MODULE, {close, Entry, case Output of #tail{bytes = Bytes} -> Bytes; _ -> 0 end}, infinity).

%%% The server

%% A store may be opened at any time, so each use looks for one.
ensure_started() ->
    _ = whereis(?MODULE) =:= undefined andalso
        supervisor:start_child(kernel_safe_sup,
                               #{id => ?MODULE, start => {?MODULE, start_link, []}, restart => temporary}),
    gen_server:call(?MODULE, load, infinity).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-spec init([]) -> {ok, #state{}}.
init([]) ->
    ?TAILS = ets:new(?TAILS, [named_table, public, ordered_set]),
    ?ENTRIES = ets:new(?ENTRIES, [named_table, public]),
    {ok, #state{}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, ok, #state{}}.
handle_call(load, _From, #state{has_loaded = false} = State) ->
    {reply, ok, case can_store() of true -> load(State); false -> State end};
handle_call(load, _From, State) ->
    {reply, ok, State};
handle_call({open, #{id := Id} = Entry}, {Record, _}, State) ->
    _ = monitor(process, Record, [{tag, {record, Id}}]),
    true = ets:insert(?ENTRIES, {Id, Entry, Record}),
    {reply, ok, State};
handle_call({close, Entry, TailBytes}, _From, State) ->
    {reply, ok, finish(Entry, TailBytes, State)}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_Request, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({{record, Id}, _, process, _, _}, State) ->
    case ets:lookup(?ENTRIES, Id) of
        [{_, Entry, Record}] when is_pid(Record) ->
            {noreply, finish(lost(Entry, <<"its record failed">>), ?TAIL_BYTES, State)};
        _ ->
            {noreply, State}
    end;
handle_info(_Other, State) ->
    {noreply, State}.

%% A job that was running is taken to have ended now, as nothing says when it did.
load(State) ->
    {Cut, Ended} = lists:partition(fun is_running/1, purlin_job_store:entries()),
    Oldest = [Entry || {_, Entry} <- lists:sort([{map_get(ended, Entry), Entry} || Entry <- Ended])],
    Loaded = lists:foldl(fun(Entry, Acc) -> remember(Entry, 0, Acc) end, State#state{has_loaded = true}, Oldest),
    Lost = [lost(Entry, <<"its home node ended while it ran">>) || Entry <- Cut],
    lists:foldl(fun(Entry, Acc) -> finish(Entry, 0, Acc) end, Loaded, Lost).

lost(Entry, Reason) -> Entry#{state := lost, status => 1, reason => Reason}.

finish(#{id := Id, stored := Stored} = Given, TailBytes, State) ->
    Entry = maps:remove(job, Given#{ended => os:system_time(microsecond)}),
    _ = [logger:error("cannot store the outcome of job ~ts: ~ts", [Id, Why])
         || Stored, {error, Why} <- [purlin_job_store:put_entry(Entry)]],
    remember(Entry, TailBytes, State).

remember(#{id := Id, stored := Stored} = Entry, TailBytes, #state{finished = Finished} = State) ->
    true = ets:insert(?ENTRIES, {Id, Entry, none}),
    Job = {Id, Stored, case Stored of true -> purlin_job_store:size(Id); false -> TailBytes end},
    State#state{finished = retain([Job | Finished], ?KEPT_FINISHED,
                                  #{true => ?ALL_STORED_BYTES, false => ?ALL_TAILS_BYTES})}.

%% Room is what is left in the store, and in memory.
retain([], _Places, _Room) ->
    [];
retain([{Id, Stored, _} | Older], 0, Room) ->
    true = ets:delete(?ENTRIES, Id),
    case Stored of true -> purlin_job_store:delete(Id); false -> drop_tail(Id) end,
    retain(Older, 0, Room);
retain([{Id, Stored, Bytes} | Older], Places, Room) when Bytes > map_get(Stored, Room) ->
    case Stored of true -> purlin_job_store:drop_output(Id); false -> drop_tail(Id) end,
    [{Id, Stored, 0} | retain(Older, Places - 1, Room)];
retain([{_, Stored, Bytes} = Job | Older], Places, Room) ->
    [Job | retain(Older, Places - 1, Room#{Stored := map_get(Stored, Room) - Bytes})].

drop_tail(Id) ->
    true = ets:match_delete(?TAILS, {{Id, '_'}, '_', '_'}),
    ok.
