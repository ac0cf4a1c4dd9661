%% What becomes of a job as its ranks exit: which are restarted and when, whether the rest are stopped, and the
%% outcome. It runs in the job's client, which gives it each {restart_due, Which} that it has sent itself.
-module(purlin_job_course).

-export([new/3, exited/3, restart_due/2, set_rendezvous/3, bar_restarts/2, lose/2, fail/2, stop/3]).
-export([instruction/1, status_of/2, ranks_in/2, counts/1, is_over/1, outcome/1]).
-export_type([course/0]).

%% The pause before a restart doubles, and is short again after a run of some length.
-define(FIRST_PAUSE_MS, 100).
-define(MAX_DOUBLINGS, 6).
-define(HEALTHY_RUN_MS, 60000).
-define(RENDEZVOUS_POLL_MS, 50).
-define(TIMEOUT_STATUS, 124).
%% What a shell reports for a process that SIGPIPE ended.
-define(CLOSED_READER_STATUS, 141).

-type which() :: purlin_job:rank() | all.

-record(course, {
    spec :: purlin_job_spec:spec(),
    say :: fun((iodata()) -> ok),
    statuses :: #{purlin_job:rank() => running | purlin_job:status()},
    running :: non_neg_integer(),
    mode = run :: run | recall | stop,
    rendezvous :: purlin_job_environment:variables(),
    next_rendezvous = none :: purlin_job_environment:variables() | none,
    restarts = #{} :: #{which() => pos_integer()},
    %% Those that await a restart, and those that get none.
    resting = #{} :: #{which() => []},
    barred = #{} :: #{which() => []},
    streaks = #{} :: #{which() => {Failures :: pos_integer(), RestartedAt :: integer()}},
    cause = none :: purlin_job:cause(),
    status = 0 :: 0..255
}).

-opaque course() :: #course{}.

-spec new(purlin_job_spec:spec(), purlin_job_environment:variables(), Say :: fun((iodata()) -> ok)) -> course().
new(#{ranks := Total} = Spec, Rendezvous, Say) ->
    #course{spec = Spec, say = Say, rendezvous = Rendezvous, running = Total,
            statuses = maps:from_keys(lists:seq(0, Total - 1), running)}.

-spec exited(purlin_job:rank(), non_neg_integer(), course()) -> course().
exited(Rank, Status, #course{statuses = Statuses, running = Running} = Course) ->
    judge(Rank, Status, Course#course{statuses = Statuses#{Rank := Status}, running = Running - 1}).

judge(_Rank, _Status, #course{mode = recall} = Course) ->
    rest_all(Course);
judge(_Rank, 0, Course) ->
    Course;
judge(Rank, Status, #course{spec = #{max_restarts := Max}, say = Say, resting = Resting} = Course) ->
    Which = which(Rank, Course),
    Count = maps:get(Which, Course#course.restarts, 0) + 1,
    case Course#course.mode =:= run andalso Count =< Max andalso not is_map_key(Which, Course#course.barred) of
        true ->
            Say(io_lib:format("rank ~b exited with status ~b; restart ~b of ~b~s",
                              [Rank, Status, Count, Max, [", of all ranks" || Which =:= all]])),
            Waiting = Course#course{resting = Resting#{Which => []}},
            case Which of all -> rest_all(Waiting#course{mode = recall}); _ -> rest(Rank, Waiting) end;
        false ->
            fail({rank_failed, Rank}, Course)
    end.

which(_Rank, #course{spec = #{restart := all}}) -> all;
which(Rank, _Course) -> Rank.

rest_all(#course{running = 0} = Course) -> rest(all, Course);
rest_all(Course) -> Course.

rest(Which, #course{streaks = Streaks} = Course) ->
    Now = erlang:monotonic_time(millisecond),
    Earlier = case Streaks of #{Which := {Failures, Since}} when Now - Since < ?HEALTHY_RUN_MS -> Failures; _ -> 0 end,
    Pause = ?FIRST_PAUSE_MS bsl min(Earlier, ?MAX_DOUBLINGS),
    erlang:send_after(Pause, self(), {restart_due, Which}),
    Course#course{streaks = Streaks#{Which => {Earlier + 1, Now + Pause}}}.

-spec restart_due(which(), course()) -> course().
restart_due(Which, #course{resting = Resting} = Course) when not is_map_key(Which, Resting) ->
    Course;
restart_due(all, #course{next_rendezvous = none} = Course) ->
    erlang:send_after(?RENDEZVOUS_POLL_MS, self(), {restart_due, all}),
    Course;
restart_due(all, #course{statuses = Statuses, next_rendezvous = Next} = Course) ->
    revive(all, maps:keys(Statuses), Course#course{mode = run, rendezvous = Next, next_rendezvous = none});
restart_due(Rank, Course) ->
    revive(Rank, [Rank], Course).

revive(Which, Ranks, #course{statuses = Statuses, restarts = Restarts} = Course) ->
    Course#course{statuses = maps:merge(Statuses, maps:from_keys(Ranks, running)),
                  running = Course#course.running + length(Ranks),
                  restarts = Restarts#{Which => maps:get(Which, Restarts, 0) + 1},
                  resting = maps:remove(Which, Course#course.resting)}.

%% Where the ranks are to meet after the run that followed so many restarts.
-spec set_rendezvous(non_neg_integer(), purlin_job_environment:variables(), course()) -> course().
set_rendezvous(Count, Variables, #course{restarts = Restarts} = Course) ->
    case maps:get(all, Restarts, 0) of Count -> Course#course{next_rendezvous = Variables}; _ -> Course end.

%% For ranks whose node can start nothing more. If they were awaiting a restart, they have failed.
-spec bar_restarts([purlin_job:rank()], course()) -> course().
bar_restarts(Ranks, #course{barred = Barred, resting = Resting} = Before) ->
    Keys = [which(Rank, Before) || Rank <- Ranks],
    Course = Before#course{barred = maps:merge(Barred, maps:from_keys(Keys, [])),
                           resting = maps:without(Keys, Resting)},
    Waited = maps:with(Keys, Resting),
    Failed = [Rank || Waited =/= #{}, {Rank, Status} <- lists:sort(maps:to_list(Course#course.statuses)),
                      is_integer(Status), Status =/= 0, is_map_key(which(Rank, Course), Waited)],
    case {Failed, Course#course.mode} of
        {[], _} -> Course;
        {[Rank | _], recall} -> stop({rank_failed, Rank}, status_for({rank_failed, Rank}, Course), Course);
        {[Rank | _], _} -> fail({rank_failed, Rank}, Course)
    end.

%% For all the ranks of a node. Gives those that had not ended for good.
-spec lose([purlin_job:rank()], course()) -> {Lost :: [purlin_job:rank()], course()}.
lose(Ranks, #course{statuses = Statuses, resting = Resting} = Course) ->
    Running = [Rank || Rank <- Ranks, map_get(Rank, Statuses) =:= running],
    Lost = [Rank || Rank <- Ranks, map_get(Rank, Statuses) =:= running orelse is_map_key(which(Rank, Course), Resting)],
    Keys = [which(Rank, Course) || Rank <- Ranks],
    {Lost, Course#course{statuses = maps:merge(Statuses, maps:from_keys(Lost, lost)),
                         running = Course#course.running - length(Running),
                         mode = case Course#course.mode of recall -> stop; Mode -> Mode end,
                         resting = maps:without(Keys, Resting),
                         barred = maps:merge(Course#course.barred, maps:from_keys(Keys, []))}}.

%% Something has gone wrong, which stops the job unless it is to continue.
-spec fail(purlin_job:cause(), course()) -> course().
fail(Cause, #course{spec = #{on_failure := stop}} = Course) -> stop(Cause, status_for(Cause, Course), Course);
fail(Cause, Course) -> blame(Cause, status_for(Cause, Course), Course).

-spec stop(purlin_job:cause(), Status :: 0..255 | usual, course()) -> course().
stop(Cause, usual, Course) -> stop(Cause, status_for(Cause, Course), Course);
stop(Cause, Status, Course) -> blame(Cause, Status, Course#course{mode = stop, resting = #{}}).

blame(Cause, Status, #course{cause = none} = Course) -> Course#course{cause = Cause, status = Status};
blame(_Cause, _Status, Course) -> Course.

status_for({rank_failed, Rank}, Course) -> status_of(Rank, Course);
status_for(timeout, _Course) -> ?TIMEOUT_STATUS;
status_for({sink_failed, epipe}, _Course) -> ?CLOSED_READER_STATUS;
status_for(_Cause, _Course) -> 1.

%% Its part of a purlin_job_host:instruction().
-spec instruction(course()) -> #{mode | restarts | rendezvous => term()}.
instruction(#course{spec = Spec, mode = Mode, restarts = Restarts, rendezvous = Rendezvous}) ->
    #{mode => Mode, rendezvous => Rendezvous,
      restarts => case Spec of #{restart := all} -> maps:get(all, Restarts, 0); _ -> Restarts end}.

-spec status_of(purlin_job:rank(), course()) -> running | purlin_job:status().
status_of(Rank, #course{statuses = Statuses}) -> map_get(Rank, Statuses).

-spec ranks_in(running | lost, course()) -> [purlin_job:rank()].
ranks_in(Status, #course{statuses = Statuses}) ->
    lists:sort([Rank || {Rank, Its} <- maps:to_list(Statuses), Its =:= Status]).

-spec counts(course()) -> #{running | restarts := non_neg_integer()}.
counts(#course{running = Running, restarts = Restarts}) ->
    #{running => Running, restarts => lists:sum(maps:values(Restarts))}.

-spec is_over(course()) -> boolean().
is_over(#course{running = Running, resting = Resting}) -> Running =:= 0 andalso Resting =:= #{}.

-spec outcome(course()) -> #{statuses | cause | status := term()}.
outcome(#course{statuses = Statuses, cause = Cause, status = Status}) ->
    #{statuses => lists:sort(maps:to_list(Statuses)), cause => Cause, status => Status}.
