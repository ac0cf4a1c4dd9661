%% The gateway as a client's socket sees it, beside Erlang users of the same channels.
%% modes: on stress
-module(nats_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1, next/0]).
-import(nats_support, [with_gateway/1, client/0, client/1, send/2, exchange/2, await/2, pub/2]).

a_subject_is_a_channel_in_both_directions_test() -> with_gateway(fun() ->
    ok = purlin_channel:open(both),
    ok = purlin_channel:subscribe(both),
    Client = client(),
    ?assertEqual(<<"MSG both 1 3\r\na\nb\r\nMSG both 1 0\r\n\r\nMSG both 1 1\r\nc\r\n">>,
                 exchange(Client, ["SUB both 1\r\n", pub("both", "a\nb"), pub("both", ""), pub("both", "c")])),
    ?assertEqual([{purlin_channel, both, Payload} || Payload <- [<<"a\nb">>, <<>>, <<"c">>]], [next(), next(), next()]),
    ok = purlin_channel:publish(both, {term, 1}),
    ok = purlin_channel:close(both),
    ?assertEqual(<<"MSG both 1 8\r\n{term,1}\r\nMSG both 1 1\r\nd\r\n">>, exchange(Client, pub("both", "d")))
end).

subscriptions_may_overlap_and_keep_the_order_of_publishing_test() -> with_gateway(fun() ->
    Before = purlin_channel:list(),
    Got = exchange(client(), ["SUB w.a 1\r\nsub\tw.*  2\r\nSUB w.> 3\r\nSUB w.a 4\r\nSUB w.b 4\r\n",
                              [pub(Subject, "") || Subject <- ["w.a", "w.a.b", "w", "w.b"]]]),
    Frames = binary:split(Got, <<" 0\r\n\r\n">>, [global, trim]),
    ?assertEqual([<<"MSG w.a 1">>, <<"MSG w.a 2">>, <<"MSG w.a 3">>, <<"MSG w.a 4">>],
                 lists:sort(lists:sublist(Frames, 4))),
    ?assertMatch([<<"MSG w.a.b 3">>, <<"MSG w.b ", _>>, <<"MSG w.b ", _>>], lists:nthtail(4, Frames)),
    ?assertEqual(Before, purlin_channel:list())
end).

a_queue_group_has_clients_and_processes_and_loses_nothing_to_a_limit_test() -> with_gateway(fun() ->
    ok = purlin_channel:open(work),
    ok = purlin_channel:subscribe(work, #{group => <<"q">>}),
    [Limited, Publisher] = [client(), client()],
    <<>> = exchange(Limited, "SUB work q 1\r\nUNSUB 1 2\r\n"),
    <<>> = exchange(Publisher, [pub("work", [Letter]) || Letter <- lists:seq($a, $t)]),
    Here = [Letter || _ <- lists:seq(1, 18), {purlin_channel, work, <<Letter>>} <- [next()]],
    <<"MSG work 1 1\r\n", One, "\r\nMSG work 1 1\r\n", Other, "\r\n">> = exchange(Limited, ""),
    ?assertEqual(lists:seq($a, $t), lists:sort([One, Other | Here]))
end).

a_queue_group_loses_nothing_while_members_come_and_go_test() -> with_gateway(fun() ->
    [Steady, Fickle, Publisher] = [client(), client(), client()],
    <<>> = exchange(Steady, "SUB busy q 1\r\n"),
    Round = [lists:duplicate(20, pub("busy", "")), lists:duplicate(20, "HPUB busy 12 12\r\nNATS/1.0\r\n\r\n\r\n")],
    Got = [begin
               send(Publisher, Round),
               exchange(Fickle, "SUB busy q 1\r\nUNSUB 1\r\nSUB busy q 1\r\nUNSUB 1\r\n")
           end || _ <- lists:seq(1, 100)],
    <<>> = exchange(Publisher, ""),
    ?assertEqual(4000, length(binary:matches(iolist_to_binary([Got, exchange(Steady, "")]), <<"MSG busy">>)))
end).

an_unsubscribe_counts_from_the_first_message_test() -> with_gateway(fun() ->
    Three = lists:duplicate(3, pub("u", "")),
    ?assertEqual(iolist_to_binary([lists:duplicate(5, "MSG u 1 0\r\n\r\n"), lists:duplicate(3, "MSG u 2 0\r\n\r\n")]),
                 exchange(client(), ["SUB u 1\r\n", Three, "UNSUB 1 5\r\n", Three,
                                     "SUB u 2\r\n", Three, "UNSUB 2\r\n", Three]))
end).

requests_and_headers_cross_in_both_directions_test() -> with_gateway(fun() ->
    ok = purlin_channel:open(service),
    ok = purlin_channel:subscribe(service, #{envelopes => true}),
    Client = client(),
    <<>> = exchange(Client, "SUB _INBOX.c.* 1\r\nSUB ask 2\r\n"
                            "HPUB service _INBOX.c.1 23 25\r\nNATS/1.0\r\nA:1\r\nA: 2\r\n\r\nhi\r\n"),
    ?assertEqual({purlin_channel_envelope, service, <<"hi">>,
                  #{reply_to => <<"_INBOX.c.1">>, headers => [{<<"A">>, <<"1">>}, {<<"A">>, <<"2">>}]}}, next()),
    ok = purlin_channel:post(<<"_INBOX.c.1">>, <<"ho">>, #{headers => [{<<"B">>, <<"x\r\nC: y">>}]}),
    ?assertEqual(<<"HMSG _INBOX.c.1 1 24 26\r\nNATS/1.0\r\nB: x  C: y\r\n\r\nho\r\n">>, exchange(Client, "")),

    Test = self(),
    spawn_link(fun() -> Test ! purlin_channel:request(ask, <<"?">>, 30000) end),
    [<<"MSG">>, <<"ask">>, <<"2">>, Inbox, _] = binary:split(await(Client, <<"?\r\n">>), <<" ">>, [global]),
    <<"_INBOX.purlin.", Digit, Rest/binary>> = Inbox,
    Forged = ["_INBOX.purlin.", case Digit of $0 -> $1; _ -> $0 end, Rest],
    send(Client, [pub(Forged, "forged"), pub(Inbox, "true")]),
    ?assertEqual({ok, <<"true">>}, next())
end).

the_options_of_connect_are_honoured_test() -> with_gateway(fun() ->
    ?assertEqual(<<"+OK\r\n+OK\r\n+OK\r\n+OK\r\n+OK\r\n">>,
                 exchange(client("\"echo\":false"), ["SUB o 1\r\n", pub("o", ""), pub("o", ""), "UNSUB 1\r\n"])),
    Plain = client("\"verbose\":false"),
    <<>> = exchange(Plain, "SUB o 1\r\n"),
    ?assertEqual(<<"HMSG r 1 16 16\r\nNATS/1.0 503\r\n\r\n\r\n">>,
                 exchange(client(), "SUB r 1\r\nPUB nobody r 0\r\n\r\nHPUB o r 12 13\r\nNATS/1.0\r\n\r\nx\r\n")),
    ?assertEqual(<<"MSG o 1 r 1\r\nx\r\n">>, exchange(Plain, ""))
end).

a_schema_refuses_only_what_breaks_it_and_the_client_stays_test() -> with_gateway(fun() ->
    Client = client(),
    <<"MSG typed", _/binary>> = exchange(Client, ["SUB typed 1\r\n", pub("typed", "not yet checked")]),
    ok = purlin_channel:open(typed, #{schema => <<"{\"type\": \"integer\"}">>}),
    ?assertEqual(<<"MSG typed 1 1\r\n1\r\nMSG typed 1 1\r\n3\r\n-ERR 'Permissions Violation for Publish to \"typed\": "
                   "schema: at /: type: expected \"integer\", not true'\r\n">>,
                 exchange(Client, [pub("typed", Payload) || Payload <- ["1", "true", "3"]]))
end).

a_name_cannot_forge_a_frame_test() -> with_gateway(fun() ->
    Client = client(),
    <<>> = exchange(Client, "SUB f.> 1\r\n"),
    ok = purlin_channel:post(<<"f.a 1 0\r\n\r\nPONG\r\n">>, <<>>, #{}),
    ok = purlin_channel:post(<<"f.b">>, <<>>, #{}),
    ?assertEqual(<<"MSG f.b 1 0\r\n\r\n">>, exchange(Client, ""))
end).

a_client_creates_no_atom_test() -> with_gateway(fun() ->
    Word = "word_" ++ integer_to_list(erlang:system_time()),
    Reference = <<131, 90, 1:16, 119, (length(Word)), (list_to_binary(Word))/binary, 1:32, 1:32>>,
    Headers = ["NATS/1.0\r\n", Word, ": ", Word, "\r\n\r\n"],
    Size = integer_to_list(iolist_size(Headers)),
    Got = exchange(client(["\"verbose\":false,\"", Word, "\":\"", Word, "\""]),
                   [io_lib:format("SUB ~s ~s ~s\r\nHPUB ~s ~s ~s ~s\r\n~s\r\n",
                                  [Word, Word, Word, Word, Word, Size, Size, Headers]),
                    pub(["_INBOX.purlin.", binary:encode_hex(<<0:96, Reference/binary>>)], Reference)]),
    ?assertMatch(<<"MSG word_", _/binary>>, Got),
    ?assertError(badarg, list_to_existing_atom(Word))
end).

what_another_node_opens_later_is_reached_at_once_test() ->
    channel_support:with_nodes(1, fun(Node) -> with_gateway(fun() -> reaches(Node) end) end).

reaches(Node) ->
    Client = client(),
    <<>> = exchange(Client, ["SUB back 1\r\n", pub("far", "unheard")]),
    Remote = channel_support:agent(Node),
    ok = channel_support:ask(Remote, fun() ->
        ok = purlin_channel:open(far, #{schema => <<"{\"type\": \"integer\"}">>}),
        purlin_channel:subscribe(far)
    end),
    ?assertMatch(<<"-ERR 'Permissions Violation", _/binary>>, exchange(Client, [pub("far", "no"), pub("far", "7")])),
    ?assertEqual({purlin_channel, far, <<"7">>}, channel_support:ask(Remote, fun channel_support:next/0)),
    Test = self(),
    spawn_link(fun() -> Test ! erpc:call(Node, purlin_channel, request, [back, <<"?">>, 30000]) end),
    [_, _, _, Inbox, _] = binary:split(await(Client, <<"?\r\n">>), <<" ">>, [global]),
    send(Client, pub(Inbox, "!")),
    ?assertEqual({ok, <<"!">>}, next()).

the_gateway_outlives_its_processes_and_leaves_no_subscription_behind_test() -> with_gateway(fun() ->
    Staying = client(),
    <<>> = exchange(Staying, "SUB kept 1\r\n"),
    [{_, Connection, _, _}] = supervisor:which_children(purlin_nats_connections),
    Leaving = client(),
    <<>> = exchange(Leaving, "SUB left 1\r\n"),
    channel_support:kill(whereis(purlin_nats_listener)),
    ?assertMatch(<<"MSG left", _/binary>>, exchange(Leaving, pub("left", ""))),
    ok = gen_tcp:close(Leaving),
    channel_support:kill(Connection),
    eventually(fun() -> not (purlin_channel:has_subscribers(kept) orelse purlin_channel:has_subscribers(left)) end),
    ?assertEqual(<<>>, exchange(client(), ""))
end).
