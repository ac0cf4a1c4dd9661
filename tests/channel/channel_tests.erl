-module(channel_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, drain/0, kill/1, isolated/1, agent/1, ask/2]).
-import(purlin_channel, [open/2, subscribe/1, subscribe/2, publish/2, info/1]).

with_channel(Test) -> with_channel(#{}, Test).

with_channel(Options, Test) ->
    logger:set_primary_config(level, none),
    Name = integer_to_binary(erlang:unique_integer([positive])),
    ok = open(Name, Options),
    try isolated(fun() -> Test(Name) end) after purlin_channel:close(Name) end.

subscriber(Name, Options) ->
    Agent = agent(node()),
    ok = ask(Agent, fun() -> subscribe(Name, Options) end),
    Agent.

mailbox(Agent) -> ask(Agent, fun channel_support:drain/0).

publish_all(Name, Payloads) -> lists:foreach(fun(Payload) -> ok = publish(Name, Payload) end, Payloads).

payloads(Messages) -> [Payload || {purlin_channel, _, Payload} <- Messages].

kill_actor(Name) -> kill(purlin_channel:whereis(Name)).

a_name_that_is_not_open_is_not_found_test() ->
    ?assertEqual({error, not_found}, publish(nowhere, 1)),
    ?assertEqual({error, not_found}, subscribe(nowhere)),
    ?assertEqual(undefined, purlin_channel:whereis(nowhere)),
    ?assertEqual(ok, purlin_channel:unsubscribe(nowhere)).

a_bad_option_is_named_test() ->
    ?assertEqual({error, {bad_option, {restart, always}}}, open(c, #{restart => always})),
    ?assertEqual({error, {bad_option, {max_pending, 0}}}, subscribe(c, #{max_pending => 0})).

an_atom_and_its_binary_name_one_channel_test() -> with_channel(fun(Name) ->
    Atom = binary_to_atom(Name),
    ok = subscribe(Atom),
    ok = publish(Name, #{any => term}),
    ?assertEqual([{purlin_channel, Atom, #{any => term}}], drain())
end).

subscribing_twice_delivers_once_and_unsubscribing_ends_it_test() -> with_channel(fun(Name) ->
    ok = subscribe(Name),
    ok = subscribe(Name),
    ok = publish(Name, 1),
    ok = purlin_channel:unsubscribe(Name),
    ok = publish(Name, 2),
    ?assertEqual([{purlin_channel, Name, 1}], drain())
end).

each_publishers_order_holds_while_the_actor_is_being_killed_test() ->
    with_channel(#{restart => {one_for_one, 100000}}, fun(Name) ->
        ok = subscribe(Name, #{max_pending => 20}),
        spawn_link(fun Kill() -> catch kill_actor(Name), timer:sleep(1), Kill() end),
        [spawn_link(fun() -> publish_all(Name, [{P, N} || N <- lists:seq(1, 1000)]) end) || P <- [a, b, c]],
        Got = payloads([next() || _ <- lists:seq(1, 3000)]),
        [?assertEqual(lists:seq(1, 1000), [N || {From, N} <- Got, From =:= P]) || P <- [a, b, c]],
        ?assertEqual([], drain())
    end).

racing_callers_restart_a_dead_actor_once_and_touch_no_other_test() ->
    with_channel(fun(Other) -> with_channel(fun(Name) ->
        Bystander = purlin_channel:whereis(Other),
        ok = subscribe(Name),
        kill_actor(Name),
        ?assertMatch(#{restarts := 0}, info(Name)),
        [spawn_link(fun() -> ok = publish(Name, N) end) || N <- lists:seq(1, 50)],
        ?assertEqual(lists:seq(1, 50), lists:sort(payloads([next() || _ <- lists:seq(1, 50)]))),
        ?assertMatch(#{restarts := 1, subscribers := 1}, info(Name)),
        ?assertEqual(Bystander, purlin_channel:whereis(Other))
    end) end).

a_new_actor_traps_exits_and_prunes_a_dead_subscriber_test() -> with_channel(fun(Name) ->
    [Early, Late, _Survivor] = [subscriber(Name, #{}) || _ <- [1, 2, 3]],
    kill_actor(Name),
    kill(Early),
    ok = publish(Name, 1),
    Actor = purlin_channel:whereis(Name),
    ?assertEqual({trap_exit, true}, process_info(Actor, trap_exit)),
    kill(Late),
    eventually(fun() -> maps:get(subscribers, info(Name)) =:= 1 end),
    ?assertEqual(Actor, purlin_channel:whereis(Name))
end).

disabled_restarts_are_an_error_that_subscribers_hear_test() -> with_channel(#{restart => never}, fun(Name) ->
    ok = subscribe(Name),
    ok = publish(Name, accepted),
    exit(purlin_channel:whereis(Name), kill),
    ?assertEqual({error, restart_disabled}, publish(Name, refused)),
    ?assertEqual({purlin_channel, Name, accepted}, next()),
    ?assertEqual({purlin_channel_closed, Name, restart_disabled}, next())
end).

the_default_budget_is_eight_restarts_test() -> with_channel(fun(Name) ->
    [begin kill_actor(Name), ok = publish(Name, N) end || N <- lists:seq(1, 8)],
    kill_actor(Name),
    ?assertEqual({error, {restart_budget_exhausted, 8}}, publish(Name, 9)),
    ?assertEqual({error, {restart_budget_exhausted, 8}}, subscribe(Name)),
    ok = open(Name, #{}),
    ?assertEqual(ok, publish(Name, afresh))
end).

a_full_subscriber_blocks_the_publisher_until_it_reads_or_dies_test() -> with_channel(fun(Name) ->
    Slow = subscriber(Name, #{max_pending => 5}),
    {_, Done} = spawn_monitor(fun() -> publish_all(Name, lists:seq(1, 20)) end),
    eventually(fun() -> purlin_mailbox:length(Slow) =:= 5 end),
    timer:sleep(50),
    ?assertMatch([#{name := Name, published := 5, pending := 5}], purlin_channel:list()),
    ?assertEqual([1, 2], payloads(ask(Slow, fun() -> [next(), next()] end))),
    eventually(fun() -> maps:get(published, info(Name)) >= 6 end),
    kill(Slow),
    ?assertMatch({'DOWN', Done, _, _, normal}, next())
end).

a_publisher_does_not_wait_for_its_own_mailbox_test() -> with_channel(fun(Name) ->
    ok = subscribe(Name, #{max_pending => 2}),
    publish_all(Name, lists:seq(1, 10)),
    ?assertEqual(lists:seq(1, 10), payloads(drain()))
end).

drops_are_reported_without_a_further_publish_even_if_the_actor_dies_test() -> with_channel(fun(Name) ->
    ok = subscribe(Name, #{max_pending => 3, overflow => drop}),
    publish_all(Name, lists:seq(1, 10)),
    kill_actor(Name),
    ?assertEqual([1, 2, 3], payloads([next(), next(), next()])),
    Count = fun Count(0) -> ok; Count(Left) -> {purlin_channel_dropped, Name, N} = next(), Count(Left - N) end,
    Count(7),
    ok = publish(Name, room_again),
    ?assertEqual([{purlin_channel, Name, room_again}], drain())
end).

a_full_subscriber_is_disconnected_if_it_asked_to_be_test() -> with_channel(fun(Name) ->
    Slow = subscriber(Name, #{max_pending => 2, overflow => disconnect}),
    ok = subscribe(Name),
    publish_all(Name, [1, 2, 3, 4]),
    ?assertEqual([{purlin_channel, Name, 1}, {purlin_channel, Name, 2}, {purlin_channel_closed, Name, overflow}],
                 mailbox(Slow)),
    ?assertEqual([1, 2, 3, 4], payloads(drain()))
end).

closing_tells_subscribers_and_frees_blocked_publishers_test() -> with_channel(fun(Name) ->
    Slow = subscriber(Name, #{max_pending => 1}),
    ok = publish(Name, 1),
    Test = self(),
    spawn_link(fun() -> Test ! publish(Name, 2) end),
    ok = purlin_channel:close(Name),
    ?assertEqual({error, not_found}, next()),
    ?assertEqual([{purlin_channel, Name, 1}, {purlin_channel_closed, Name, closed}], mailbox(Slow))
end).

draining_tells_subscribers_of_the_shutdown_test() -> with_channel(fun(Name) ->
    ok = subscribe(Name),
    ok = purlin_channel_sup:drain(),
    ?assertEqual([{purlin_channel_closed, Name, shutdown}], drain())
end).

a_payload_that_breaks_the_schema_harms_nothing_test() ->
    with_channel(#{schema => <<"{\"properties\": {\"n\": {\"type\": \"integer\"}}}">>}, fun(Name) ->
        ok = subscribe(Name),
        ?assertMatch({error, {schema, <<"at /n: type", _/binary>>}}, publish(Name, <<"{\"n\": \"1\"}">>)),
        ?assertMatch({error, {schema, _}}, publish(Name, not_a_binary)),
        ?assertMatch({error, {schema, _}}, open(Name, #{schema => <<"{}">>})),
        ok = publish(Name, <<"{\"n\": 1}">>),
        ?assertEqual([<<"{\"n\": 1}">>], payloads(drain())),
        ?assertMatch(#{restarts := 0}, info(Name))
    end).

an_invalid_schema_opens_nothing_test() ->
    ?assertMatch({error, {schema, <<"invalid schema at #/type", _/binary>>}},
                 open(invalid, #{schema => <<"{\"type\": 1}">>})),
    ?assertEqual({error, not_found}, publish(invalid, 1)).

a_payload_above_64_mib_is_refused_test() -> with_channel(fun(Name) ->
    Largest = <<0:(64 bsl 20)/unit:8>>,
    ?assertEqual(ok, publish(Name, Largest)),
    ?assertEqual({error, {payload_too_large, 64 bsl 20}}, publish(Name, [Largest]))
end).

a_bundle_is_split_for_those_who_do_not_take_it_whole_test() -> with_channel(fun(Name) ->
    Whole = subscriber(Name, #{bundles => true}),
    ok = purlin_channel:publish_lines(Name, none, <<"a\nb\n">>),
    ?assertEqual([{purlin_channel_bundle, Name, {none, <<"a\nb\n">>}}], mailbox(Whole)),
    ok = subscribe(Name),
    ok = purlin_channel:publish_lines(Name, tag, <<"c\n\n">>),
    ?assertEqual([{tag, <<"c">>}, {tag, <<>>}], payloads(drain())),
    ?assertMatch(#{published := 4}, info(Name))
end).

the_first_observer_hears_of_each_use_test() -> with_channel(fun(Name) ->
    Test = self(),
    ok = purlin_channel:observe(fun(Event, Key) -> Test ! {Event, Key} end),
    ?assertEqual({error, already_installed}, purlin_channel:observe(fun(_, _) -> Test ! second end)),
    Agent = subscriber(Name, #{}),
    ok = publish(Name, 1),
    ok = ask(Agent, fun() -> purlin_channel:unsubscribe(Name) end),
    ?assertEqual([{subscribe, Name}, {publish, Name}, {unsubscribe, Name}], drain())
end).
