%% Runs the ranks of a command on one or more nodes and merges their output. See docs/job-logs.md.
-module(purlin_job).

-export([start/1, await_start/1, flush/2, peek/3, recent/3, set_streaming/2, wait/1, stop/1, interrupt/1, interrupt/2,
         signal/2, pause/1, resume/1, send_input/2, outcome/1, info/1, place/2, list/0, running/0, drain/0]).
-export_type([job/0, options/0, rank/0, stream/0, source/0, status/0, cause/0, outcome/0]).

-include("purlin_job.hrl").

-define(SWITCH_MS, 5000).
-define(ASK_MS, 5000).
%% How long a node that is stopping waits for the launchers of its jobs to report their ends.
-define(SETTLE_MS, 1000).

%% The job's client.
-type job() :: pid().
-type rank() :: purlin_log_capture:rank().
-type stream() :: purlin_stdio:stream().
-type source() :: purlin_log_sink:source().
%% An exit code, or 128 plus a signal's number; `lost` if the rank's node was.
-type status() :: non_neg_integer() | lost.
-type text() :: string() | binary().
-type options() :: #{
    command := [text()], ranks => pos_integer(), nodes => [node()], sink => pid() | console, name => text(),
    env => [{text(), text() | false}], directory => text(), tty => boolean(),
    on_failure => stop | continue, max_restarts => non_neg_integer(), patience => non_neg_integer(),
    label => rank | host | none, json => boolean(), max_line => pos_integer(), streaming => boolean(),
    dedup => Milliseconds :: non_neg_integer(), similar => number(), max_pending => pos_integer(),
    log_dir => text(), log_max_size => non_neg_integer(), log_keep => non_neg_integer(),
    log_format => text | json, timestamps => boolean(), base_env => [{text(), text()}], stdin => rank(),
    restart => rank | all, grace => Milliseconds :: non_neg_integer(), timeout => timeout(),
    detach => boolean(), homes => [node()], node_labels => #{node() => text()}
}.
%% The first thing that went wrong.
-type cause() :: none | stopped | timeout | {rank_failed, rank()} | {node_lost | node_stopped | launcher_lost, node()}
               | {sink_failed, term()}.
%% `status` is the one that `purlin launch` exits with.
-type outcome() :: #{statuses := [{rank(), status()}], cause := cause(), status := 0..255,
                     cut_lines := non_neg_integer()}.

-spec start(options()) -> {ok, job()} | {error, {bad_option, term()} | {node(), Why :: term()}}.
start(Options) ->
    case purlin_job_spec:complete(Options) of
        {ok, Spec} -> start_client(maps:merge(Spec, choose_home(Spec)));
        Error -> Error
    end.

%% The first that can store the job, or else the first that can list it. Nobody can ask a node without a name.
choose_home(#{homes := Homes}) ->
    Answers = case is_alive() of
                  true -> lists:zip(Homes, erpc:multicall(Homes, purlin_job_history, can_store, [], ?ASK_MS));
                  false -> []
              end,
    hd([#{home => Home, stored => Stored} || Stored <- [true, false], {Home, {ok, Can}} <- Answers, Can =:= Stored]
       ++ [#{home => none, stored => false}]).

start_client(#{detach := true, home := none, homes := Homes}) ->
    {error, {hd(Homes ++ [node()]), not_a_purlin_node}};
start_client(#{detach := true, home := Home} = Spec) ->
    try erpc:call(Home, purlin_log_client, start, [Spec]) catch error:{erpc, Why} -> {error, {Home, Why}} end;
start_client(Spec) ->
    purlin_log_client:start(Spec).

%% Waits until every rank has started, or one could not. It also gives what the nodes have remarked so far.
-spec await_start(job()) -> {ok | {failed, Status :: 1..255}, Notices :: [binary()]}.
await_start(Job) -> call(Job, await_start).

%% `ok` means that every whole line that any rank wrote before the call has reached the sink.
-spec flush(job(), timeout()) -> ok | {error, {missing, [rank()]}}.
flush(Job, Timeout) when Timeout =:= infinity; is_integer(Timeout), Timeout >= 0, Timeout < 1 bsl 32 ->
    call(Job, {flush, Timeout}).

%% The last lines that a rank wrote; none if it cannot be reached.
-spec peek(job(), rank(), stream()) -> [binary()].
peek(Job, Rank, Stream) -> [Line || {_Source, Lines} <- recent(Job, Rank, Stream), Line <- purlin_lines:split(Lines)].

%% The same as blocks of lines, each with its source.
-spec recent(job(), rank(), stream()) -> [{source(), binary()}].
recent(Job, Rank, Stream) when is_integer(Rank), Stream =:= stdout orelse Stream =:= stderr ->
    #{hostname := Hostname, os_pid := OsPid} = Found = find_rank(Job, Rank),
    Recent = case Found of
                 #{status := running, pid := Host} -> purlin_job_host:recent(Host, Rank, Stream);
                 #{last_exit := Exit} -> maps:get(Stream, Exit, [])
             end,
    [{#{rank => Rank, host => Hostname, os_pid => OsPid, stream => Stream, time => Time}, Lines}
     || {Time, Lines} <- Recent].

-spec place(job(), rank()) -> #{node := node(), hostname := binary(), directory := binary()}.
place(Job, Rank) -> maps:with([node, hostname, directory], find_rank(Job, Rank)).

find_rank(Job, Rank) ->
    case call(Job, {rank, Rank}) of no_such_rank -> error(badarg, [Job, Rank]); Found -> Found end.

%% Lines written before the call are treated the old way, and those written after it the new.
-spec set_streaming(job(), boolean()) -> ok.
set_streaming(Job, Streaming) when is_boolean(Streaming) ->
    _ = call(Job, {set_streaming, Streaming, ?SWITCH_MS}),
    ok.

%% Returns when every rank has ended and its last line has reached the sink.
-spec wait(job()) -> [{rank(), status()}].
wait(Job) -> maps:get(statuses, outcome(Job)).

%% As wait/1, with more detail.
-spec outcome(job()) -> outcome().
outcome(Job) -> call(Job, outcome).

%% Sends SIGTERM to every rank, then SIGKILL, and waits.
-spec stop(job()) -> ok.
stop(Job) ->
    interrupt(Job),
    _ = outcome(Job),
    ok.

%% As stop/1, without waiting.
-spec interrupt(job()) -> ok.
interrupt(Job) -> interrupt(Job, 1).

%% The same, giving the job that status.
-spec interrupt(job(), 1..255) -> ok.
interrupt(Job, Status) when is_integer(Status), Status > 0, Status < 256 ->
    gen_server:cast(Job, {stop, stopped, Status}).

%% Sends it to every rank's process group.
-spec signal(job(), sigusr1 | sigusr2) -> ok.
signal(Job, Signal) when Signal =:= sigusr1; Signal =:= sigusr2 -> gen_server:cast(Job, {signal, Signal}).

%% Sends the ranks SIGSTOP. Until resume/1, their nodes wait for the job's node as long as its OS process exists.
-spec pause(job()) -> ok.
pause(Job) -> call(Job, {pause, true}).

-spec resume(job()) -> ok.
resume(Job) -> call(Job, {pause, false}).

%% Writes to the rank that the option `stdin` names, waiting while that has no room. It is for one caller at a time.
-spec send_input(job(), binary() | eof) -> ok | closed.
send_input(Job, Piece) when is_binary(Piece); Piece =:= eof ->
    IsOver = fun() -> not lists:member(Job, running()) end,
    case purlin_job_host:input(map_get(pid, find_rank(Job, stdin))) of
        none ->
            timer:sleep(?TICK_MS),
            case IsOver() of true -> closed; false -> send_input(Job, Piece) end;
        Writer ->
            purlin_job_input:send(Writer, Piece, IsOver)
    end.

-spec info(job()) -> #{id | name | channel => binary(), ranks | running | restarts => non_neg_integer()}.
info(Job) -> call(Job, info).

%% The info/1 of each running job whose client is on this node.
-spec list() -> [map()].
list() -> [Info || Job <- running(), node(Job) =:= node(), Info <- info_if_running(Job)].

info_if_running(Job) -> try [info(Job)] catch exit:_Ended -> [] end.

%% The running jobs of all connected nodes.
-spec running() -> [job()].
running() -> purlin_groups:members(jobs).

%% For a node that is about to stop: ends its ranks, and the jobs that were left with it, and records how they ended.
-spec drain() -> ok.
drain() ->
    Detached = [Job || Job <- purlin_groups:members(detached_jobs), node(Job) =:= node()],
    _ = [gen_server:cast(Job, {stop, {node_stopped, node()}, 128 + 15}) || Job <- Detached],
    %% The answer to a question shows that the job has heard, before its ranks begin to exit.
    _ = [info_if_running(Job) || Job <- Detached],
    purlin_channel_sup:drain_ranks(),
    _ = [try outcome(Job) catch exit:_Crashed -> ok end || Job <- Detached],
    purlin_job_history:settle(?SETTLE_MS).

call(Job, Request) -> gen_server:call(Job, Request, infinity).
