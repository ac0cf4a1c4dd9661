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

a_node_still_says_that_it_lost_the_launcher_when_the_ranks_are_long_gone_test() -> with_nodes(1, fun(Node) ->
    Job = start("mark up; await never", #{nodes => [Node], patience => 1000, grace => 0}),
    await("up"),
    sys:suspend(Job),
    eventually(fun() -> erpc:call(Node, purlin_channel_sup, has_ranks, []) =:= false end),
    %% What the node sent meanwhile is lost, as it would be with a connection.
    sys:replace_state(Job, fun(State) -> [self() ! tick || tick <- channel_support:drain()], State end),
    sys:resume(Job),
    ?assertMatch(#{cause := {launcher_lost, Node}, statuses := [{0, lost}], status := 1}, purlin_job:outcome(Job))
end).

cut_links_neither_lose_nor_repeat_what_is_typed_or_stored_test() -> with_nodes(1, fun(Node) ->
    ok = erpc:call(Node, purlin_channel, start_store, [filename:absname("cut_store")]),
    Job = start("exec cat", #{nodes => [Node], stdin => 0}),
    #{id := Id} = purlin_job:info(Job),
    Text = iolist_to_binary([[Number, $\n] || Number <- numbers(300000)]),
    Type = fun Type(<<Piece:10000/binary, Rest/binary>>) -> ok = purlin_job:send_input(Job, Piece), Type(Rest);
               Type(Rest) -> ok = purlin_job:send_input(Job, Rest), purlin_job:send_input(Job, eof)
           end,
    spawn_link(fun() -> Type(Text) end),
    [begin timer:sleep(5), erlang:disconnect_node(Node), ok = flush(Job, 20000) end || _ <- [1, 2, 3]],
    ?assertEqual([{0, 0}], wait(Job)),
    ?assert(numbers(300000) =:= lines(0)),
    ?assert(Text =:= iolist_to_binary(kept(Node, Id, 0)))
end).

a_node_forgets_its_oldest_jobs_and_deletes_what_it_stored_of_them_test() -> with_nodes(1, fun(Node) ->
    Folder = filename:absname("full_store"),
    ok = erpc:call(Node, purlin_channel, start_store, [Folder]),
    Ids = [integer_to_binary(Number) || Number <- lists:seq(1, 257)],
    ok = erpc:call(Node, fun() ->
        lists:foreach(fun(Id) ->
            {ok, Entry, Output} = purlin_job_history:open(#{id => Id, name => Id, started => 0, state => running,
                                                            stored => Id =:= <<"1">> orelse Id =:= <<"2">>}),
            purlin_job_history:close(Entry#{state := finished, status => 0}, Output)
        end, Ids)
    end),
    ?assertEqual(lists:sort(tl(Ids)), lists:sort([Id || #{id := Id} <- erpc:call(Node, purlin_job_history, list, [])])),
    ?assertEqual([<<"job-history/2">>, <<"job-history/2/output">>],
                 lists:sort(erpc:call(Node, purlin_store, names, [])))
end).

a_store_that_refuses_is_reported_once_and_the_job_goes_on_test() -> with_nodes(1, fun(Node) ->
    ok = erpc:call(Node, purlin_channel, start_store, [filename:absname("closed_store")]),
    Job = start("await go; seq 200000", #{nodes => [Node]}),
    ok = erpc:call(Node, purlin_store, stop, []),
    release("go"),
    ?assertEqual([{0, 0}], wait(Job)),
    ?assert(numbers(200000) =:= lines(0)),
    ?assertMatch([{_, _}],
                 [binary:match(Text, <<"cannot store">>) || {purlin_log_notice, _, Text} <- channel_support:drain()])
end).

kept(Node, Id, Place) ->
    case erpc:call(Node, purlin_job_history, read, [Id, Place]) of
        {ended, _} -> [];
        {Pieces, Next} -> [[Lines || {_, Items} <- Pieces, {lines, _, Lines} <- Items] | kept(Node, Id, Next)]
    end.
