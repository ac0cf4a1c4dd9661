%% modes: on
-module(channel_cluster_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, drain/0, kill/1, agent/1, ask/2, cut/1, mend/1]).
-import(purlin_channel, [open/2, subscribe/1, subscribe/2, publish/2, info/1]).

with_node(Test) ->
    logger:set_primary_config(level, none),
    try
        channel_support:with_nodes(1, fun(Node) -> Test(Node, agent(Node)) end)
    after
        purlin_channel:leave(c)
    end.

publish_all(Payloads) -> lists:foreach(fun(Payload) -> ok = publish(c, Payload) end, Payloads).

take(Count) -> [begin {purlin_channel, c, Payload} = next(), Payload end || _ <- lists:seq(1, Count)].

keep_killing_the_actor() ->
    catch kill(purlin_channel:whereis(c)),
    timer:sleep(3),
    keep_killing_the_actor().

a_publish_right_after_subscribe_arrives_test() -> with_node(fun(_Node, Remote) ->
    ok = open(c, #{}),
    [begin
         ok = ask(Remote, fun() -> subscribe(c) end),
         ok = publish(c, N),
         ?assertEqual([N], ask(Remote, fun() -> Got = take(1), purlin_channel:unsubscribe(c), Got end))
     end || N <- lists:seq(1, 100)]
end).

another_node_shares_the_schema_and_the_end_test() -> with_node(fun(Node, _Remote) ->
    ok = open(c, #{schema => <<"{\"type\": \"integer\"}">>}),
    ok = subscribe(c),
    ?assertMatch({error, {schema, _}}, erpc:call(Node, purlin_channel, publish, [c, <<"true">>])),
    ok = erpc:call(Node, fun() -> ok = publish(c, <<"1">>), purlin_channel:close(c) end),
    ?assertEqual({purlin_channel, c, <<"1">>}, next()),
    ?assertEqual({purlin_channel_closed, c, closed}, next())
end).

nothing_is_lost_or_repeated_while_both_actors_are_being_killed_test() -> with_node(fun(Node, _Remote) ->
    ok = open(c, #{restart => {one_for_one, 100000}}),
    ok = subscribe(c, #{max_pending => 100}),
    [spawn_link(On, fun keep_killing_the_actor/0) || On <- [node(), Node]],
    Payloads = lists:seq(1, 20000) ++ [<<N:32>> || N <- lists:seq(1, 20000)],
    spawn_link(Node, fun() -> publish_all(Payloads) end),
    ?assert(take(40000) =:= Payloads),
    ok = erpc:call(Node, purlin_channel, flush, [c, infinity]),
    ?assertEqual([], drain())
end).

a_restarted_actor_does_not_send_its_window_again_test() -> with_node(fun(Node, Remote) ->
    ok = open(c, #{restart => {one_for_one, 100}}),
    ok = ask(Remote, fun() -> subscribe(c) end),
    Inlet = ask(Remote, fun() ->
        [Found] = [P || P <- processes(), {purlin_channel_inlet, _, _} <- [proc_lib:initial_call(P)]],
        erlang:suspend_process(Found),
        Found
    end),
    publish_all(lists:seq(1, 3000)),
    [begin
         eventually(fun() -> is_pid(purlin_channel:whereis(c)) end),
         _ = sys:get_state(purlin_channel:whereis(c)),
         kill(purlin_channel:whereis(c))
     end || _ <- lists:seq(1, 20)],
    {messages, Waiting} = erpc:call(Node, erlang, process_info, [Inlet, messages]),
    ?assertEqual(3000, lists:sum([length(Messages) || {batch, _, _, _, Messages, _} <- Waiting])),
    ask(Remote, fun() -> erlang:resume_process(Inlet) end),
    ?assertEqual(ok, purlin_channel:flush(c, 30000)),
    ?assertEqual(lists:seq(1, 3000), ask(Remote, fun() -> take(3000) end))
end).

messages_are_acknowledged_even_if_no_actor_lives_to_hear_of_it_test() -> with_node(fun(Node, Remote) ->
    ok = open(c, #{}),
    ok = ask(Remote, fun() -> subscribe(c) end),
    channel_support:signal_node(Node, "STOP"),
    publish_all(lists:seq(1, 3)),
    ok = sys:suspend(purlin_channel:whereis(c)),
    kill(purlin_channel:whereis(c)),
    eventually(fun() -> is_pid(purlin_channel:whereis(c)) end),
    ok = sys:suspend(purlin_channel:whereis(c)),
    channel_support:signal_node(Node, "CONT"),
    ?assertEqual(ok, purlin_channel:flush(c, 30000)),
    ?assertEqual(lists:seq(1, 3), ask(Remote, fun() -> take(3) end))
end).

binaries_of_any_size_keep_their_order_among_other_terms_test() -> with_node(fun(_Node, Remote) ->
    ok = open(c, #{}),
    ok = ask(Remote, fun() -> subscribe(c, #{max_pending => 7}) end),
    Payloads = [case N rem 700 of 0 -> {N}; 1 -> <<N:9>>; _ -> binary:copy(<<N>>, N rem 1100) end || N <- lists:seq(1, 6000)],
    spawn_link(fun() -> publish_all(Payloads) end),
    ?assert(ask(Remote, fun() -> take(6000) end) =:= Payloads)
end).

a_publisher_notices_a_schema_or_a_closing_that_comes_between_two_messages_test() -> with_node(fun(_Node, Remote) ->
    ok = open(c, #{}),
    ok = ask(Remote, fun() -> subscribe(c) end),
    publish_all([<<"true">>, <<"true">>]),
    ok = open(c, #{schema => <<"{\"type\": \"integer\"}">>}),
    ?assertMatch({error, {schema, _}}, publish(c, <<"true">>)),
    ok = purlin_channel:close(c),
    ?assertEqual({error, not_found}, publish(c, <<"1">>))
end).

a_remote_publish_restarts_a_dead_actor_test() -> with_node(fun(Node, _Remote) ->
    ok = open(c, #{}),
    ok = subscribe(c),
    kill(purlin_channel:whereis(c)),
    ok = erpc:call(Node, purlin_channel, publish, [c, 1]),
    ?assertEqual([1], take(1)),
    ?assertMatch(#{restarts := 1}, info(c))
end).

a_message_crosses_once_for_many_subscribers_test() -> with_node(fun(Node, _Remote) ->
    ok = open(c, #{}),
    Agents = [agent(Node) || _ <- lists:seq(1, 10)],
    [ok = ask(Agent, fun() -> subscribe(c) end) || Agent <- Agents],
    Sent = fun() -> {ok, Count} = net_kernel:node_info(Node, out), Count end,
    Before = Sent(),
    [begin ok = publish(c, N), ok = purlin_channel:flush(c, infinity) end || N <- lists:seq(1, 50)],
    ?assert(Sent() - Before < 100),
    [?assertEqual(lists:seq(1, 50), ask(Agent, fun() -> take(50) end)) || Agent <- Agents]
end).

a_full_remote_subscriber_blocks_the_publisher_test() -> with_node(fun(_Node, Remote) ->
    ok = open(c, #{}),
    ok = ask(Remote, fun() -> subscribe(c, #{max_pending => 10}) end),
    spawn_link(fun() -> publish_all(lists:seq(1, 10000)) end),
    eventually(fun() -> maps:get(queue, info(c)) =:= 4096 end),
    timer:sleep(50),
    ?assert(maps:get(published, info(c)) =< 4096 + 10),
    ?assertEqual(lists:seq(1, 10000), ask(Remote, fun() -> take(10000) end))
end).

a_cut_is_reported_as_a_gap_and_then_counted_test() -> with_node(fun(Node, Remote) ->
    ok = open(c, #{}),
    ok = ask(Remote, fun() -> subscribe(c) end),
    ok = publish(c, before),
    ok = purlin_channel:flush(c, infinity),
    cut(Node),
    publish_all([1, 2, 3]),
    mend(Node),
    ?assertEqual([{purlin_channel, c, before}, {purlin_channel_gap, c, node()}, {purlin_channel_dropped, c, 3}],
                 ask(Remote, fun() -> [next(), next(), next()] end)),
    ok = publish(c, 'after'),
    ?assertEqual(['after'], ask(Remote, fun() -> take(1) end))
end).

a_paused_node_does_not_hold_up_a_lossy_channel_and_learns_what_it_missed_test() -> with_node(fun(Node, Remote) ->
    ok = open(c, #{slow_node => drop}),
    ok = ask(Remote, fun() -> subscribe(c) end),
    channel_support:signal_node(Node, "STOP"),
    publish_all([<<N:10000/unit:8>> || N <- lists:seq(1, 5000)]),
    channel_support:signal_node(Node, "CONT"),
    Count = fun Count(5000, Dropped) -> Dropped;
                Count(Seen, Dropped) ->
                    case next() of
                        {purlin_channel, c, <<N:10000/unit:8>>} when N =:= Seen + 1 -> Count(N, Dropped);
                        {purlin_channel_dropped, c, N} -> Count(Seen + N, Dropped + N)
                    end
            end,
    ?assert(ask(Remote, fun() -> Count(0, 0) end) > 0)
end).
