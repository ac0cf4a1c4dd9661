%% The jobs whose home is this node, running and finished, with what is kept of their output. Each job's record
%% writes to the tables itself, and readers read them; the server owns them, and forgets old jobs.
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
-type piece() :: {LinesBefore :: non_neg_integer(), [purlin_log_sink:item()]}.

-record(tail, {id :: binary(), next = 0 :: non_neg_integer(), bytes = 0 :: non_neg_integer()}).
-opaque output() :: #tail{}.

%%% Reading

-spec can_store() -> boolean().
can_store() -> false.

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
read_now(#{id := Id} = Entry, Place) ->
    case {read_tail(Id, Place, ?READ_PIECES), is_running(Entry)} of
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

-spec open(entry()) -> output().
open(#{id := Id} = Entry) ->
    ensure_started(),
    ok = gen_server:call(?MODULE, {open, Entry}, infinity),
    #tail{id = Id}.

-spec update(entry()) -> ok.
update(#{id := Id} = Entry) ->
    true = ets:update_element(?ENTRIES, Id, {2, Entry}),
    ok.

-spec append(piece(), Bytes :: pos_integer(), output()) -> output().
append(Piece, Bytes, #tail{id = Id, next = Next, bytes = Held} = Tail) ->
    true = ets:insert(?TAILS, {{Id, Next}, Piece, Bytes}),
    trim(Tail#tail{next = Next + 1, bytes = Held + Bytes}).

trim(#tail{id = Id, bytes = Held} = Tail) when Held > ?TAIL_BYTES ->
    [{_, _, Bytes}] = ets:take(?TAILS, ets:next(?TAILS, {Id, -1})),
    trim(Tail#tail{bytes = Held - Bytes});
trim(Tail) ->
    Tail.

-spec close(entry(), output()) -> ok.
close(Entry, #tail{bytes = Bytes}) -> gen_server:call(?MODULE, {close, Entry, Bytes}, infinity).

%%% The server. Its state is the finished jobs, newest first, each with the size of its tail.

ensure_started() ->
    _ = ets:whereis(?ENTRIES) =:= undefined andalso
        supervisor:start_child(kernel_safe_sup, #{id => ?MODULE, start => {?MODULE, start_link, []}, restart => temporary}),
    ok.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-type finished() :: [{Id :: binary(), Bytes :: non_neg_integer()}].

-spec init([]) -> {ok, finished()}.
init([]) ->
    ?TAILS = ets:new(?TAILS, [named_table, public, ordered_set]),
    ?ENTRIES = ets:new(?ENTRIES, [named_table, public]),
    {ok, []}.

-spec handle_call(term(), gen_server:from(), finished()) -> {reply, ok, finished()}.
handle_call({open, #{id := Id} = Entry}, {Record, _}, Finished) ->
    _ = monitor(process, Record, [{tag, {record, Id}}]),
    true = ets:insert(?ENTRIES, {Id, Entry, Record}),
    {reply, ok, Finished};
handle_call({close, Entry, Bytes}, _From, Finished) ->
    {reply, ok, finish(Entry, Bytes, Finished)}.

-spec handle_cast(term(), finished()) -> {noreply, finished()}.
handle_cast(_Request, Finished) -> {noreply, Finished}.

-spec handle_info(term(), finished()) -> {noreply, finished()}.
handle_info({{record, Id}, _, process, _, _}, Finished) ->
    Entry = find(Id),
    case is_running(Entry) of
        true -> {noreply, finish(Entry#{state := lost, status => 1, reason => <<"its record failed">>}, ?TAIL_BYTES, Finished)};
        false -> {noreply, Finished}
    end;
handle_info(_Other, Finished) ->
    {noreply, Finished}.

finish(#{id := Id} = Entry, Bytes, Finished) ->
    true = ets:insert(?ENTRIES, {Id, maps:remove(job, Entry#{ended => os:system_time(microsecond)}), none}),
    retain([{Id, Bytes} | Finished], ?KEPT_FINISHED, ?ALL_TAILS_BYTES).

retain([], _Places, _Room) ->
    [];
retain([{Id, _} | Older], 0, Room) ->
    true = ets:delete(?ENTRIES, Id),
    drop_tail(Id),
    retain(Older, 0, Room);
retain([{Id, Bytes} | Older], Places, Room) when Bytes > Room ->
    drop_tail(Id),
    [{Id, 0} | retain(Older, Places - 1, Room)];
retain([{_, Bytes} = Job | Older], Places, Room) ->
    [Job | retain(Older, Places - 1, Room - Bytes)].

drop_tail(Id) -> true = ets:match_delete(?TAILS, {{Id, '_'}, '_', '_'}).
