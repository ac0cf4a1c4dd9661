%% modes: on
%%
%% Durable channels on one node, which is their home.
-module(durable_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, drain/0, kill/1, agent/1, ask/2]).
-import(purlin_channel, [open/2, subscribe/2, append/2, append/3, append_all/2, ack/2]).

with_store(Test) -> with_store(#{}, Test).

with_store(Options, Test) ->
    logger:set_primary_config(level, none),
    _ = file:del_dir_r("data"),
    ok = purlin_channel:start_store("data"),
    try
        ok = open(c, Options#{durable => true}),
        channel_support:isolated(Test)
    after
        purlin_channel:close(c),
        purlin_store:stop()
    end.

restart() ->
    purlin_channel:close(c),
    purlin_store:stop(),
    ok = purlin_channel:start_store("data").

take(Count) -> [begin {purlin_channel_record, c, Offset, Payload} = next(), {Offset, Payload} end || _ <- lists:seq(1, Count)].

offsets(Count) -> [Offset || {Offset, _} <- take(Count)].

numbered(First, Last) -> [{N, N} || N <- lists:seq(First, Last)].

reader(Options) ->
    Agent = agent(node()),
    ok = ask(Agent, fun() -> subscribe(c, Options) end),
    Agent.

stored(Field) -> maps:get(Field, element(2, purlin_channel:stored(c))).

a_durable_channel_needs_a_home_and_a_plain_one_has_no_offsets_test() ->
    ?assertEqual({error, no_home}, open(plain, #{durable => true})),
    ?assertEqual({error, {no_store, node()}}, open(plain, #{durable => node()})),
    ?assertEqual({error, {bad_option, {retain, #{bytes => 0}}}}, open(plain, #{retain => #{bytes => 0}})),
    ok = open(plain, #{}),
    ?assertEqual({error, not_durable}, append(plain, 1)),
    ?assertEqual({error, not_durable}, subscribe(plain, #{from => start})),
    purlin_channel:close(plain).

every_way_of_publishing_is_stored_and_outlives_the_store_test() -> with_store(fun() ->
    ?assertEqual({ok, 0}, append(c, <<>>)),
    ok = purlin_channel:publish(c, #{any => {term, 1.5}}),
    ok = purlin_channel:publish_lines(c, label, <<"a\nb\n">>),
    ?assertEqual({ok, 4}, append_all(c, [x, <<"y">>])),
    ?assertEqual({ok, 6}, append(c, <<"z">>, #{headers => [{<<"k">>, <<"v">>}]})),
    restart(),
    ok = subscribe(c, #{from => 1}),
    ?assertEqual(lists:enumerate([#{any => {term, 1.5}}, {label, <<"a">>}, {label, <<"b">>}, x, <<"y">>, <<"z">>]), take(6)),
    ok = subscribe(c, #{from => 6, envelopes => true}),
    ?assertEqual({purlin_channel_envelope, c, <<"z">>, #{offset => 6, headers => [{<<"k">>, <<"v">>}]}}, next())
end).

a_plain_subscriber_gets_what_is_new_once_test() -> with_store(fun() ->
    {ok, 0} = append(c, old),
    ok = subscribe(c, #{}),
    [{ok, 1} = append(c, new, #{key => <<"k">>}) || _ <- [1, 2]],
    ?assertEqual([{purlin_channel, c, new}], drain())
end).

a_repeated_key_gives_the_first_offset_even_after_a_restart_test() -> with_store(fun() ->
    Test = self(),
    [spawn_link(fun() -> Test ! append(c, N, #{key => <<"k">>}) end) || N <- lists:seq(1, 20)],
    ?assertEqual(lists:duplicate(20, {ok, 0}), [next() || _ <- lists:seq(1, 20)]),
    restart(),
    ?assertEqual([{ok, 0}, {ok, 1}], [append(c, again, #{key => Key}) || Key <- [<<"k">>, <<"other">>]]),
    ?assertEqual(2, stored(next))
end).

keys_and_messages_expire_with_age_test() -> with_store(#{key_seconds => 1, retain => #{seconds => 1}}, fun() ->
    {ok, 0} = append(c, old, #{key => <<"k">>}),
    eventually(fun() -> stored(first) =:= 1 end),
    restart(),
    ok = open(c, #{retain => #{}}),
    ?assertEqual({ok, 1}, append(c, new, #{key => <<"k">>})),
    ok = subscribe(c, #{from => 0}),
    ?assertEqual({purlin_channel_dropped, c, 1}, next()),
    ?assertEqual([{1, new}], take(1))
end).

replay_passes_to_live_messages_with_no_gap_or_repeat_test() -> with_store(fun() ->
    {ok, 0} = append_all(c, lists:seq(0, 19999)),
    spawn_link(fun() -> [{ok, N} = append_all(c, lists:seq(N, N + 99)) || N <- lists:seq(20000, 24900, 100)] end),
    ok = subscribe(c, #{from => 12345, max_pending => 100}),
    ?assert(take(25000 - 12345) =:= numbered(12345, 24999)),
    ok = purlin_channel:unsubscribe(c),
    {ok, _} = append(c, unheard),
    ?assertEqual([], drain())
end).

a_consumer_gets_again_what_it_has_not_acknowledged_test() -> with_store(fun() ->
    {ok, 0} = append_all(c, lists:seq(0, 9)),
    ?assertEqual({error, not_subscribed}, ack(c, 0)),
    First = reader(#{consumer => <<"a">>}),
    ?assertEqual({numbered(0, 9), ok, {error, {bad_offset, 10}}}, ask(First, fun() -> {take(10), ack(c, 3), ack(c, 10)} end)),
    kill(First),
    restart(),
    ?assertEqual(numbered(4, 9), ask(reader(#{consumer => <<"a">>}), fun() -> take(6) end)),
    ?assertEqual(#{<<"a">> => 4}, stored(consumers))
end).

a_reader_that_falls_behind_retention_is_told_how_much_it_lost_test() -> with_store(#{retain => #{bytes => 100000}}, fun() ->
    Slow = reader(#{from => start, max_pending => 1}),
    [{ok, N} = append_all(c, lists:duplicate(500, <<0:1000/unit:8>>)) || N <- lists:seq(0, 29500, 500)],
    Count = fun Count(30000, Lost) -> Lost;
                Count(Next, Lost) ->
                    case next() of
                        {purlin_channel_record, c, Next, _} -> Count(Next + 1, Lost);
                        {purlin_channel_dropped, c, Dropped} -> Count(Next + Dropped, Lost + Dropped)
                    end
            end,
    ?assert(ask(Slow, fun() -> Count(0, 0) end) > 28000),
    ?assert(stored(bytes) =< 100000 andalso stored(bytes) > 80000),
    ?assert(lists:sum([filelib:file_size(File) || File <- filelib:wildcard("data/*")]) < 10 bsl 20)
end).

a_group_shares_the_messages_and_takes_over_from_a_member_that_dies_test() -> with_store(fun() ->
    [Dying, Living] = [reader(#{group => <<"g">>, max_pending => 5}) || _ <- [1, 2]],
    {ok, 0} = append_all(c, lists:seq(0, 19)),
    [Done | Owed] = ask(Dying, fun() -> offsets(5) end),
    Work = fun(Count) -> [begin [Offset] = offsets(1), ok = ack(c, Offset), Offset end || _ <- lists:seq(1, Count)] end,
    ?assertEqual(lists:seq(0, 19) -- [Done | Owed], ask(Living, fun() -> Work(15) end)),
    ok = ask(Dying, fun() -> ack(c, Done) end),
    kill(Dying),
    ?assertEqual(lists:sublist(Owed, 3), ask(Living, fun() -> Work(3) end)),
    restart(),
    {ok, 20} = append(c, 20),
    ?assertEqual([lists:last(Owed), 20], ask(reader(#{group => <<"g">>}), fun() -> Work(2) end))
end).

publishers_and_readers_go_on_after_the_store_or_an_actor_is_killed_test() -> with_store(fun() ->
    ok = subscribe(c, #{from => start}),
    {ok, 0} = append(c, 0),
    [kill(Pid) || Pid <- [whereis(purlin_store), purlin_channel:whereis(c)]],
    eventually(fun() -> append(c, 1, #{key => <<"k">>}) =:= {ok, 1} end),
    ?assertEqual(numbered(0, 1), take(2))
end).

the_schema_is_stored_with_the_channel_test() -> with_store(#{schema => <<"{\"type\": \"integer\"}">>}, fun() ->
    restart(),
    ?assertMatch({error, {schema, _}}, open(c, #{schema => <<"{}">>})),
    ?assertMatch({error, {schema, _}}, append_all(c, [<<"1">>, <<"true">>])),
    ?assertEqual({ok, 0}, append(c, <<"1">>))
end).

closing_delivers_what_is_stored_and_deleting_removes_it_test() -> with_store(fun() ->
    ok = subscribe(c, #{from => start, max_pending => 1}),
    {ok, 0} = append_all(c, [0, 1, 2]),
    ok = purlin_channel:close(c),
    ?assertEqual({numbered(0, 2), {purlin_channel_closed, c, closed}}, {take(3), next()}),
    ?assertMatch([#{name := <<"c">>, first := 0, next := 3}], purlin_channel:stored()),
    ok = subscribe(c, #{from => 3}),
    ok = purlin_channel:delete(c),
    ?assertEqual({purlin_channel_closed, c, deleted}, next()),
    restart(),
    ?assertEqual({[], {error, not_found}}, {purlin_channel:stored(), append(c, 1)})
end).
