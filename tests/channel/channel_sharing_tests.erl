%% modes: on
%%
%% Groups, patterns and requests. Each test runs with its subscribers on this node, and then on another.
-module(channel_sharing_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0, drain/0, kill/1, ask/2]).
-import(purlin_channel, [open/1, subscribe/2, subscribe_pattern/2, publish/2, request/3]).

sharing_test_() ->
    Tests = [fun each_message_goes_to_one_member_of_each_group/1,
             fun a_full_or_dead_member_is_passed_over/1,
             fun a_pattern_gets_every_channel_that_matches/1,
             fun a_star_in_a_name_is_no_pattern/1,
             fun a_pattern_counts_what_it_drops/1,
             fun a_request_gets_the_first_reply_or_says_why_not/1,
             fun an_envelope_reaches_those_who_ask_for_it/1],
    {setup, fun() -> logger:set_primary_config(level, none), channel_support:start_node() end,
     fun channel_support:stop_node/1,
     fun(Other) ->
         [{atom_to_list(element(2, erlang:fun_info(Test, name))), {timeout, 120, fun() -> run(Test, Node) end}}
          || Test <- Tests, Node <- [node(), Other]]
         ++ [{timeout, 120, fun() -> run(fun a_node_that_comes_later_learns_of_patterns/1, Other) end}]
     end}.

run(Test, Node) ->
    ok = open(c),
    channel_support:isolated(fun() -> Test(Node) end),
    [purlin_channel:close(Name) || #{name := Name} <- purlin_channel:list()],
    %% No hidden channel is left behind.
    [eventually(fun() -> erpc:call(On, purlin_channel_sup, list, []) =:= [] end) || On <- [node(), Node]].

agent(Node, Subscribe) ->
    Agent = channel_support:agent(Node),
    link(Agent),
    ok = ask(Agent, Subscribe),
    Agent.

member(Node, Group, Options) -> agent(Node, fun() -> subscribe(c, Options#{group => Group}) end).

mailbox(Agent) ->
    [ok = purlin_channel:flush(Name, 30000) || #{name := Name} <- purlin_channel:list()],
    ask(Agent, fun channel_support:drain/0).

payloads(Agent) -> [Payload || {purlin_channel, _, Payload} <- mailbox(Agent)].

each_message_goes_to_one_member_of_each_group(Node) ->
    Members = [member(On, <<"a">>, #{}) || On <- [node(), Node, Node]],
    Alone = member(Node, <<"b">>, #{}),
    [ok = publish(c, N) || N <- lists:seq(1, 27)],
    ok = purlin_channel:publish_lines(c, none, <<"x\ny\nz\n">>),
    All = lists:seq(1, 27) ++ [<<"x">>, <<"y">>, <<"z">>],
    Shares = [payloads(Member) || Member <- Members],
    ?assertEqual({All, [10, 10, 10]}, {lists:merge(Shares), [length(Share) || Share <- Shares]}),
    ?assertEqual(All, payloads(Alone)),
    ok = purlin_channel:close(c),
    ?assertEqual({purlin_channel_closed, c, closed}, ask(Alone, fun channel_support:next/0)).

a_full_or_dead_member_is_passed_over(Node) ->
    [Full, Dead, Free] = [member(node(), <<"g">>, #{max_pending => 2}), member(Node, <<"g">>, #{}), member(Node, <<"g">>, #{})],
    unlink(Dead),
    kill(Dead),
    eventually(fun() -> length(purlin_channel_taps:matching(<<"c">>)) =:= 2 end),
    [ok = publish(c, N) || N <- lists:seq(1, 20)],
    ?assertEqual([2, 18], [length(payloads(Member)) || Member <- [Full, Free]]).

a_pattern_gets_every_channel_that_matches(Node) ->
    ok = open('a.b'),
    [One, Rest] = [agent(Node, fun() -> subscribe_pattern(Pattern, #{}) end) || Pattern <- [<<"*.b">>, <<"a.>">>]],
    [begin ok = open(Name), ok = publish(Name, Name) end || Name <- [a, 'a.b', 'a.b.c', 'x.b', 'ab.c']],
    ok = purlin_channel:publish_lines('a.b', none, <<"line\n">>),
    Both = {purlin_channel, <<"a.b">>, 'a.b'},
    Line = {purlin_channel, <<"a.b">>, <<"line">>},
    ?assertEqual([Both, {purlin_channel, <<"x.b">>, 'x.b'}, Line], mailbox(One)),
    ?assertEqual([Both, {purlin_channel, <<"a.b.c">>, 'a.b.c'}, Line], mailbox(Rest)),
    ok = purlin_channel:post(<<"a.unopened">>, posted, #{}),
    ?assertEqual({purlin_channel, <<"a.unopened">>, posted}, ask(Rest, fun channel_support:next/0)),
    ok = ask(One, fun() -> purlin_channel:unsubscribe_pattern(<<"*.b">>) end),
    ok = publish('a.b', unheard),
    ?assertEqual([], mailbox(One)),
    [?assertEqual({error, {bad_pattern, Bad}}, subscribe_pattern(Bad, #{})) || Bad <- [<<>>, <<"a..b">>, <<">.a">>]].

a_star_in_a_name_is_no_pattern(Node) ->
    [ok = open(Name) || Name <- ['a.*', 'a.b']],
    Agent = agent(Node, fun() -> subscribe('a.*', #{}) end),
    [ok = publish(Name, Name) || Name <- ['a.*', 'a.b']],
    ?assertEqual(['a.*'], payloads(Agent)).

a_pattern_counts_what_it_drops(Node) ->
    Agent = agent(Node, fun() -> subscribe_pattern('>', #{overflow => drop, max_pending => 3}) end),
    [ok = publish(c, N) || N <- lists:seq(1, 10)],
    ok = purlin_channel:flush(c, 30000),
    Count = fun Count(0) -> ok; Count(Left) -> {purlin_channel_dropped, '>', N} = next(), Count(Left - N) end,
    ?assertEqual({[1, 2, 3], ok}, ask(Agent, fun() -> {[element(3, next()) || _ <- [1, 2, 3]], Count(7)} end)).

a_request_gets_the_first_reply_or_says_why_not(Node) ->
    ?assertEqual([{error, no_subscribers}, {error, no_subscribers}], [request(Name, 1, 30000) || Name <- [c, unopened]]),
    Agent = agent(Node, fun() -> subscribe(c, #{}) end),
    ?assertEqual({error, timeout}, request(c, unanswered, 1)),
    Answer = fun() ->
        receive {purlin_channel_request, _, ReplyTo, 21} -> [ok = purlin_channel:reply(ReplyTo, N) || N <- [42, 43]] end
    end,
    Agent ! {run, spawn(fun() -> ok end), unused, Answer},
    ?assertEqual({ok, 42}, request(c, 21, 30000)),
    agent(Node, fun() -> subscribe_pattern('svc.*', #{group => <<"g">>}) end) ! {run, spawn(fun() -> ok end), unused, Answer},
    ?assertEqual({ok, 42}, request('svc.double', 21, 30000)),
    ?assertEqual([], drain()).

an_envelope_reaches_those_who_ask_for_it(Node) ->
    [Plain, Curious] = [agent(Node, fun() -> subscribe(c, #{envelopes => Wanted}) end) || Wanted <- [false, true]],
    Envelope = #{headers => [{<<"k">>, <<"v">>}]},
    ok = purlin_channel:publish(c, 1, Envelope),
    ?assertEqual([{purlin_channel, c, 1}], mailbox(Plain)),
    ?assertEqual([{purlin_channel_envelope, c, 1, Envelope}], mailbox(Curious)).

a_node_that_comes_later_learns_of_patterns(_Node) ->
    ok = subscribe_pattern('late.*', #{}),
    channel_support:with_nodes(1, fun(Late) ->
        ok = erpc:call(Late, fun() -> ok = open('late.a'), ok = publish('late.a', 1), purlin_channel:flush('late.a', 30000) end),
        ok = erpc:call(Late, purlin_channel_sup, drain, [])
    end),
    ?assertEqual([{purlin_channel, <<"late.a">>, 1}], drain()).
