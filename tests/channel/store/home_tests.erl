%% modes: on
%%
%% Durable channels whose home is another node.
-module(home_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, drain/0, agent/1, ask/2, stop_node/1, restart_node/1]).
-import(purlin_channel, [open/2, subscribe/2, append/2]).

with_home(Test) ->
    logger:set_primary_config(level, none),
    _ = file:del_dir_r("data"),
    Home = channel_support:start_node(["--data", "data"]),
    try
        channel_support:isolated(fun() -> Test(Home) end)
    after
        purlin_channel:close(c),
        stop_node(Home),
        eventually(fun() -> nodes() =:= [] end)
    end.

append_until_refused(Test, Number) ->
    case append(c, {self(), Number}) of
        {ok, Offset} -> [{Offset, {self(), Number}} | append_until_refused(Test, Number + 1)];
        Error -> Test ! Error, []
    end.

take(Count) -> [begin {purlin_channel_record, c, Offset, Payload} = next(), {Offset, Payload} end || _ <- lists:seq(1, Count)].

what_was_acknowledged_outlives_kill_9_and_subscribers_resume_test_() -> {timeout, 120, fun() -> with_home(fun(Home) ->
    ok = open(c, #{durable => true}),
    [Follower, Member] = Readers = [agent(node()), agent(node())],
    ok = ask(Follower, fun() -> subscribe(c, #{from => start}) end),
    ok = ask(Member, fun() -> subscribe(c, #{group => <<"g">>, max_pending => 1}) end),
    Test = self(),
    [spawn_link(fun() -> Test ! {stored, append_until_refused(Test, 1)} end) || _ <- lists:seq(1, 8)],
    eventually(fun() -> purlin_mailbox:length(Follower) > 200 end),
    stop_node(Home),
    Acknowledged = lists:append([receive {stored, Stored} -> Stored end || _ <- lists:seq(1, 8)]),
    ?assertEqual(lists:duplicate(8, {error, {home_away, Home}}), drain()),
    ?assertEqual({error, {home_away, Home}}, subscribe(c, #{from => 0})),
    ?assertEqual({error, {home_away, Home}}, ask(Member, fun() -> [{0, _}] = take(1), purlin_channel:ack(c, 0) end)),
    Home = restart_node(Home),
    {ok, Last} = append(c, last),
    Read = ask(Follower, fun() -> take(Last + 1) end),
    ?assertEqual({lists:seq(0, Last), []}, {[Offset || {Offset, _} <- Read], Acknowledged -- Read}),
    ?assertMatch([{0, _}], ask(Member, fun() -> take(1) end)),
    [exit(Reader, kill) || Reader <- Readers]
end) end}.

a_channel_has_one_home_and_a_folder_one_node_test_() -> {timeout, 120, fun() -> with_home(fun(Home) ->
    {error, Why} = purlin_channel:start_store("data"),
    ?assertMatch({match, _}, re:run(Why, "/data is in use by another node")),
    ok = purlin_channel:start_store("second"),
    try
        ?assertEqual({error, {several_homes, lists:sort([node(), Home])}}, open(c, #{durable => true})),
        %% A node that has the channel open as a plain one stores what it publishes from then on.
        ok = open(c, #{}),
        ok = erpc:call(Home, purlin_channel, open, [c, #{durable => Home}]),
        ?assertEqual({ok, 0}, append(c, 1)),
        ?assertEqual({error, {other_home, Home}}, open(c, #{durable => node()})),
        ?assertEqual(ok, open(c, #{durable => true}))
    after
        purlin_store:stop()
    end
end) end}.
