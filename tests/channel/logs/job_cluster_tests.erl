%% modes: on
-module(job_cluster_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, with_nodes/2, cut/1, mend/1]).
-import(job_support, [start/2, await/1, release/1, lines/1, lines/2, numbers/1]).
-import(purlin_job, [flush/2, wait/1]).

a_link_that_comes_back_neither_loses_nor_repeats_a_line_test() -> with_nodes(1, fun(Node) ->
    Job = start("mark up; n=0; until [ -e $GATES/end ]; do seq $((n + 1)) $((n += 500)); done; echo $n >&2",
                #{ranks => 2, nodes => [Node]}),
    await("up"),
    [begin timer:sleep(20), erlang:disconnect_node(Node), ?assertEqual(ok, flush(Job, 20000)) end || _ <- [1, 2, 3]],
    cut(Node),
    ?assertEqual({error, {missing, [0, 1]}}, flush(Job, 100)),
    release("end"),
    timer:sleep(1000),
    mend(Node),
    ?assertEqual([{0, 0}, {1, 0}], wait(Job)),
    [?assert(numbers(binary_to_integer(hd(lines(Rank, stderr)))) =:= lines(Rank)) || Rank <- [0, 1]]
end).

after_a_long_cut_the_node_stops_its_ranks_and_the_client_names_it_test() -> with_nodes(1, fun(Node) ->
    Job = start("echo $$; mark $RANK; await never", #{ranks => 2, nodes => [node(), Node], patience => 1000}),
    await("1"),
    ok = flush(Job, 20000),
    [Rank] = lines(1),
    cut(Node),
    ?assertMatch(#{statuses := [{0, 143}, {1, lost}], cause := {node_lost, Node}}, purlin_job:outcome(Job)),
    ?assertEqual({error, {missing, [1]}}, flush(Job, 20000)),
    eventually(fun() -> not job_support:is_running(Rank) end)
end).

a_paused_node_is_lost_like_a_dead_one_test() -> with_nodes(1, fun(Node) ->
    Job = start("mark up; await never", #{nodes => [Node], patience => 1000}),
    await("up"),
    channel_support:signal_node(Node, "STOP"),
    ?assertEqual([{0, lost}], wait(Job))
end).

a_node_that_is_told_to_stop_first_delivers_its_ranks_last_words_test() -> with_nodes(1, fun(Node) ->
    Job = start("trap 'echo bye; exit 7' TERM; mark up; await never", #{nodes => [Node]}),
    await("up"),
    channel_support:signal_node(Node, "TERM"),
    ?assertEqual([{0, 7}], wait(Job)),
    ?assertEqual([<<"bye">>], lines(0))
end).
