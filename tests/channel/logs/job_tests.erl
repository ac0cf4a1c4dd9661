%% modes: on stress
-module(job_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, kill/1, isolated/1, agent/1, ask/2]).
-import(job_support, [start/1, start/2, await/1, release/1, lines/1, lines/2, numbers/1, forwarders/1]).
-import(purlin_job, [flush/2, peek/3, wait/1, stop/1]).

a_sink_gets_lines_with_their_source_test() -> isolated(fun() ->
    Job = start("echo $$; echo err >&2; exit $RANK", #{ranks => 2, on_failure => continue}),
    ?assertEqual([{0, 0}, {1, 1}], wait(Job)),
    {ok, Host} = inet:gethostname(),
    receive {purlin_log, Job, #{rank := 1, stream := stdout} = Source, [Pid]} -> ok end,
    ?assertEqual({list_to_binary(Host), binary_to_integer(Pid)}, {map_get(host, Source), map_get(os_pid, Source)}),
    ?assertEqual([<<"err">>], lines(0, stderr))
end).

a_bad_option_starts_nothing_test() ->
    [?assertEqual({error, {bad_option, Bad}}, purlin_job:start(maps:from_list([{command, ["true"]}, Bad])))
     || Bad <- [{ranks, 0}, {command, []}, {command, "true"}, {command, [<<"a", 0>>]}, {colour, red}]],
    ?assertMatch({error, {'nobody@127.0.0.1', _}},
                 purlin_job:start(#{command => ["true"], nodes => ['nobody@127.0.0.1']})).

a_barrier_covers_bytes_still_in_the_pipe_of_a_stalled_job_test() -> isolated(fun() ->
    Job = start("for n in $(seq 3000); do echo $n; done; mark $RANK; await end", #{ranks => 2, max_pending => 1}),
    [await(Rank) || Rank <- ["0", "1"]],
    ?assertEqual(ok, flush(Job, 20000)),
    [?assertEqual(numbers(3000), lines(Rank)) || Rank <- [0, 1]],
    stop(Job)
end).

barriers_overlap_and_count_exited_ranks_as_flushed_test() -> isolated(fun() ->
    Job = start("echo hello; mark $RANK; [ $RANK = 0 ] || await end", #{ranks => 2}),
    [await(Rank) || Rank <- ["0", "1"]],
    Test = self(),
    [spawn_link(fun() -> Test ! {flushed, flush(Job, 20000)} end) || _ <- lists:seq(1, 20)],
    [receive {flushed, Result} -> ?assertEqual(ok, Result) end || _ <- lists:seq(1, 20)],
    ?assertEqual({[<<"hello">>], [<<"hello">>]}, {lines(0), lines(1)}),
    release("end"),
    wait(Job),
    ?assertEqual(ok, flush(Job, 0))
end).

a_barrier_names_the_rank_that_does_not_answer_test() -> isolated(fun() ->
    Job = start("[ $RANK = 0 ] || await end", #{ranks => 2, patience => 1000}),
    eventually(fun() -> maps:get(running, purlin_job:info(Job)) =:= 1 andalso length(forwarders(Job)) =:= 1 end),
    [Forwarder] = forwarders(Job),
    erlang:suspend_process(Forwarder),
    ?assertEqual({error, {missing, [1]}}, flush(Job, 50)),
    ?assertEqual({error, {missing, [1]}}, flush(Job, infinity)),
    erlang:resume_process(Forwarder),
    release("end"),
    ?assertEqual([{0, 0}, {1, 0}], wait(Job))
end).

a_full_sink_slows_the_rank_and_loses_nothing_test() -> isolated(fun() ->
    Job = start("seq -f %0200.0f 50000; mark written", #{max_pending => 2}),
    eventually(fun() -> purlin_mailbox:length(self()) =:= 2 end),
    timer:sleep(200),
    ?assertEqual(2, purlin_mailbox:length(self())),
    ?assertNot(filelib:is_file(filename:join(get(gates), "written"))),
    ?assertEqual([{0, 0}], wait(Job)),
    ?assertEqual(lists:seq(1, 50000), [binary_to_integer(Line) || Line <- lines(0)])
end).

killed_forwarders_neither_lose_nor_repeat_a_line_test() -> isolated(fun() ->
    Job = start("n=0; for round in $(seq 20); do await $round; for _ in $(seq 10); do seq $((n + 1)) $((n += 500)); "
                "done; done; await end; echo $n >&2",
                #{ranks => 2, log_dir => "killed"}),
    [begin
         eventually(fun() -> length(forwarders(Job)) =:= 2 end),
         release(integer_to_list(Round)),
         timer:sleep(Round),
         lists:foreach(fun channel_support:kill/1, forwarders(Job)),
         ?assertEqual(ok, flush(Job, 20000))
     end || Round <- lists:seq(1, 20)],
    release("end"),
    ?assertEqual([{0, 0}, {1, 0}], wait(Job)),
    {ok, File} = file:read_file(hd(filelib:wildcard("killed/*.stdout"))),
    [begin
         Expected = numbers(binary_to_integer(hd(lines(Rank, stderr)))),
         ?assert(Expected =:= lines(Rank)),
         ?assert(Expected =:= [Line || <<$[, R, "] ", Line/binary>> <- purlin_lines:split(File), R =:= $0 + Rank])
     end || Rank <- [0, 1]]
end).

recent_lines_fill_while_streaming_is_off_test() -> isolated(fun() ->
    Job = start("seq 500; mark off; await on; echo seen; mark on2; await off2; echo unseen", #{streaming => false}),
    await("off"),
    ok = purlin_job:set_streaming(Job, true),
    ?assertEqual(lists:nthtail(400, numbers(500)), peek(Job, 0, stdout)),
    release("on"),
    await("on2"),
    ok = purlin_job:set_streaming(Job, false),
    release("off2"),
    wait(Job),
    ?assertEqual([<<"seen">>], lines(0)),
    ?assertEqual(<<"unseen">>, lists:last(peek(Job, 0, stdout)))
end).

a_failed_rank_is_restarted_within_its_budget_test() -> isolated(fun() ->
    ?assertEqual([{0, 3}], wait(start("printf try; exit 3", #{max_restarts => 2}))),
    ?assertEqual([<<"try">>, <<"try">>, <<"try">>], lines(0)),
    ?assertEqual([{0, 0}], wait(start("[ -e $GATES/once ] || { mark once; exit 3; }", #{max_restarts => 2})))
end).

stop_ends_whole_groups_and_keeps_their_last_words_test() -> isolated(fun() ->
    Job = start("trap 'echo bye; exit 9' TERM; sleep 60 & echo $!; mark up; wait", #{max_restarts => 5}),
    await("up"),
    ok = stop(Job),
    ?assertEqual([{0, 9}], wait(Job)),
    [Sleeper, <<"bye">>] = lines(0),
    eventually(fun() -> not job_support:is_running(Sleeper) end)
end).

a_job_stops_when_its_sink_dies_test() -> isolated(fun() ->
    Sink = agent(node()),
    Job = start("mark up; await never", #{sink => Sink}),
    await("up"),
    kill(Sink),
    ?assertEqual([{0, 143}], wait(Job))
end).

files_rotate_at_line_ends_and_keep_the_newest_test() -> isolated(fun() ->
    wait(start("seq 1000 1999", #{log_dir => "rotated", name => "a/b", log_max_size => 1000, log_keep => 2})),
    [Current] = filelib:wildcard("rotated/a_b_*.stdout"),
    ?assertEqual([Current ++ ".1", Current ++ ".2"], filelib:wildcard("rotated/*.stdout.*")),
    Texts = [element(2, file:read_file(Current ++ Suffix)) || Suffix <- [".2", ".1", ""]],
    ?assertEqual([999, 999, 9], [byte_size(Text) || Text <- Texts]),
    ?assertEqual(iolist_to_binary([["[0] ", integer_to_list(N), $\n] || N <- lists:seq(1777, 1999)]),
                 iolist_to_binary(Texts))
end).

a_folder_that_cannot_be_written_is_reported_once_and_streaming_goes_on_test() -> isolated(fun() ->
    Notices = fun() -> [Text || {purlin_log_notice, _, Text} <- channel_support:drain()] end,
    wait(start("seq 3", #{ranks => 2, log_dir => "/dev/null/logs"})),
    ?assertEqual(numbers(3), lines(1)),
    ?assertMatch([<<"cannot write /dev/null/logs", _/binary>>], Notices()),
    wait(start("rm -rf gone; seq 500", #{ranks => 2, log_dir => "gone", log_max_size => 100})),
    ?assertEqual(numbers(500), lines(1)),
    ?assertMatch([<<"cannot write gone/", _/binary>>], Notices())
end).

folded_lines_come_out_at_a_barrier_and_streams_stay_apart_test() -> isolated(fun() ->
    Job = start("echo a; echo b; echo a; echo a >&2; mark up; await end; echo a", #{dedup => 600000}),
    await("up"),
    ok = flush(Job, 20000),
    ?assertEqual({[<<"[2 similar log lines] a">>, <<"b">>], [<<"a">>]}, {lines(0), lines(0, stderr)}),
    release("end"),
    wait(Job),
    ?assertEqual([<<"a">>], lines(0))
end).

folded_lines_come_out_when_their_window_ends_test() -> isolated(fun() ->
    Job = start("printf 'a\\na\\n'; await end", #{dedup => 50}),
    ?assertMatch({purlin_log, Job, #{count := 2}, [<<"[2 similar log lines] a">>]}, next()),
    stop(Job)
end).

similar_lines_fold_only_on_request_test() -> isolated(fun() ->
    Script = "echo step 100 of the run; echo step 101 of the run; echo something else",
    wait(start(Script, #{dedup => 600000})),
    ?assertEqual(3, length(lines(0))),
    wait(start(Script, #{dedup => 600000, similar => 0.15})),
    ?assertEqual([<<"[2 similar log lines] step 100 of the run">>, <<"something else">>], lines(0))
end).

a_stalled_follower_is_told_what_it_missed_and_slows_nobody_test() -> isolated(fun() ->
    Job = start("await go; seq 5000"),
    #{channel := Channel} = purlin_job:info(Job),
    Follower = agent(node()),
    ok = ask(Follower, fun() -> purlin_channel:subscribe(Channel, #{overflow => drop, max_pending => 10}) end),
    release("go"),
    wait(Job),
    ?assertEqual(numbers(5000), lines(0)),
    Hear = fun Hear() -> case next() of {purlin_channel_closed, _, _} -> []; Message -> [Message | Hear()] end end,
    Heard = ask(Follower, Hear),
    ?assertEqual(numbers(10), [Line || {purlin_channel, _, {#{rank := 0}, Line}} <- Heard]),
    ?assertEqual(4990, lists:sum([Count || {purlin_channel_dropped, _, Count} <- Heard]))
end).

dead_forwarders_and_channel_actors_reach_the_failure_hub_test() -> isolated(fun() ->
    ok = purlin_failure_hub:subscribe(),
    Job = start("await end", #{name => "watched"}),
    eventually(fun() -> forwarders(Job) =/= [] end),
    kill(hd(forwarders(Job))),
    ?assertMatch({purlin_failure, #{kind := forwarder, path := [<<"watched">>, <<"0">>], reason := killed}}, next()),
    #{channel := Channel} = purlin_job:info(Job),
    kill(purlin_channel:whereis(Channel)),
    ?assertMatch({purlin_failure, #{kind := channel, path := [Channel], reason := killed}}, next()),
    release("end"),
    ?assertEqual([{0, 0}], wait(Job))
end).
