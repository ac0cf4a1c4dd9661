%% Runs the ranks of a command on one or more nodes and merges their output. See docs/job-logs.md.
-module(purlin_job).

-export([start/1, flush/2, peek/3, set_streaming/2, wait/1, stop/1, interrupt/1, outcome/1, info/1, list/0,
         running/0]).
-export_type([job/0, options/0, rank/0, stream/0, source/0, status/0, outcome/0]).

-include("purlin_job.hrl").

-define(SWITCH_MS, 5000).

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
    log_dir => text(), log_max_size => non_neg_integer(), log_keep => non_neg_integer()
}.
%% `cause` is the first thing that went wrong.
-type outcome() :: #{
    statuses := [{rank(), status()}],
    cause := none | stopped | {rank_failed, rank()} | {node_lost, node()} | {sink_failed, term()},
    cut_lines := non_neg_integer()
}.

-spec start(options()) -> {ok, job()} | {error, {bad_option, term()} | {node(), Why :: term()}}.
start(Options) ->
    case purlin_job_spec:complete(Options) of
        {ok, Spec} -> purlin_log_client:start(Spec);
        Error -> Error
    end.

%% `ok` means that every whole line that any rank wrote before the call has reached the sink.
-spec flush(job(), timeout()) -> ok | {error, {missing, [rank()]}}.
flush(Job, Timeout) when Timeout =:= infinity; is_integer(Timeout), Timeout >= 0, Timeout < 1 bsl 32 ->
    call(Job, {flush, Timeout}).

%% The last lines that a rank wrote; none if it cannot be reached.
-spec peek(job(), rank(), stream()) -> [binary()].
peek(Job, Rank, Stream) when Stream =:= stdout; Stream =:= stderr ->
    Recent =
        case call(Job, {recent, Rank, Stream}) of
            {ask, Host} -> purlin_job_host:recent(Host, Rank, Stream);
            no_such_rank -> error(badarg, [Job, Rank, Stream]);
            Known -> Known
        end,
    case Recent of {ok, Lines} -> purlin_lines:split(Lines); unreachable -> [] end.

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
interrupt(Job) -> gen_server:cast(Job, stop).

-spec info(job()) -> #{id | name | channel => binary(), ranks | running | restarts => non_neg_integer()}.
info(Job) -> call(Job, info).

%% The info/1 of each running job whose client is on this node.
-spec list() -> [map()].
list() -> [Info || Job <- running(), node(Job) =:= node(), Info <- info_if_running(Job)].

info_if_running(Job) -> try [info(Job)] catch exit:_Ended -> [] end.

%% The running jobs of all connected nodes.
-spec running() -> [job()].
running() -> purlin_groups:members(jobs).

call(Job, Request) -> gen_server:call(Job, Request, infinity).
