%% What a client that is slow, greedy or malformed is told.
%% modes: on
-module(nats_limits_tests).

-include_lib("eunit/include/eunit.hrl").

-import(channel_support, [eventually/1]).
-import(nats_support, [with_gateway/1, with_gateway/2, dial/0, client/0, client/1, send/2, exchange/2,
                       last_words/1, pub/2]).

malformed_input_is_named_and_ends_the_connection_test() -> with_gateway(fun() ->
    [begin
         Client = client(),
         send(Client, [Input, pub("after", binary:copy(<<"x">>, 100000))]),
         ?assertEqual({Why, iolist_to_binary(["-ERR '", Why, "'\r\n"])}, {Why, last_words(Client)})
     end
     || {Input, Why} <- [{"POST / HTTP/1.1\r\n", "Unknown Protocol Operation"},
                         {["SUB ", binary:copy(<<"a">>, 4091), " 1\r\n"], "Maximum Control Line Exceeded"},
                         {"PUB a 1048577\r\n", "Maximum Payload Violation"},
                         {"PUB a 99999999999999999999999\r\n", "Maximum Payload Violation"},
                         {"PUB a -1\r\n", "Parser Error"},
                         {"PUB a 1\r\nxy\r\n", "Parser Error"},
                         {"HPUB a 2 1\r\n", "Parser Error"},
                         {["CONNECT {\"a\":", binary:copy(<<"[">>, 4000), "\r\n"], "Parser Error"}]]
end).

what_is_just_within_the_bounds_goes_through_test() -> with_gateway(fun() ->
    Sid = binary:copy(<<"s">>, 4090),
    Payload = binary:copy(<<"\r\n">>, 1 bsl 19),
    ?assert(iolist_to_binary(["MSG a ", Sid, " 1048576\r\n", Payload, "\r\n"])
            =:= exchange(client(), ["SUB a ", Sid, "\r\n", pub("a", Payload)]))
end).

a_bad_subject_or_header_is_refused_and_the_client_stays_test() -> with_gateway(fun() ->
    Client = client(),
    ?assertEqual(<<"-ERR 'Invalid Subject'\r\n-ERR 'Invalid Subject'\r\n">>,
                 exchange(Client, "SUB a..b 1\r\nSUB >.a 1\r\n")),
    [?assertMatch(<<"-ERR 'Permissions Violation for Publish", _/binary>>, exchange(Client, Input))
     || Input <- [pub("a.", ""), pub(lists:join(".", lists:duplicate(129, "a")), ""), "HPUB a 2 2\r\nno\r\n"]]
end).

subscriptions_are_bounded_for_a_client_and_for_all_test() ->
    eventually(fun() -> purlin_channel_taps:count() =:= 0 end),
    with_gateway(#{limits => #{subscriptions => 2, all_subscriptions => 3}}, fun() ->
        [One, Other] = [client(), client()],
        Refusal = <<"-ERR 'Maximum Subscriptions Exceeded'\r\n">>,
        ?assertEqual(Refusal, exchange(One, "SUB a 1\r\nSUB a 2\r\nSUB a 3\r\n")),
        ?assertEqual(Refusal, exchange(Other, "SUB a 1\r\nSUB a 2\r\n")),
        ?assertEqual(<<>>, exchange(One, "UNSUB 1\r\nSUB a 3\r\n"))
    end).

connections_are_bounded_test() -> with_gateway(#{limits => #{connections => 1}}, fun() ->
    <<>> = exchange(client(), ""),
    ?assertEqual(<<"-ERR 'Maximum Connections Exceeded'\r\n">>, last_words(client()))
end).

idle_strangers_lock_nobody_out_test() -> with_gateway(#{limits => #{strangers => 2, login_ms => 100000}}, fun() ->
    Known = client(),
    <<>> = exchange(Known, ""),
    [Oldest | _] = [dial() || _ <- lists:seq(1, 3)],
    ?assertEqual({<<>>, <<>>, <<>>}, {last_words(Oldest), exchange(client(), ""), exchange(Known, "")})
end).

a_silent_client_is_cut_off_test() ->
    with_gateway(#{limits => #{ping_ms => 20, login_ms => 100000}}, fun() ->
        ?assertEqual(<<"PING\r\nPING\r\n-ERR 'Stale Connection'\r\n">>, last_words(client()))
    end).

a_client_that_does_not_log_in_is_cut_off_test() -> with_gateway(#{limits => #{login_ms => 20}}, fun() ->
    ?assertEqual(<<"-ERR 'Authentication Timeout'\r\n">>, last_words(dial()))
end).

a_token_comes_before_anything_else_test() -> with_gateway(#{token => <<"secret">>}, fun() ->
    Refusal = <<"-ERR 'Authorization Violation'\r\n">>,
    [?assertEqual(Refusal, last_words(client(Options)))
     || Options <- ["", "\"auth_token\":\"secreT\"", "\"auth_token\":\"secret2\""]],
    [begin Stranger = dial(), send(Stranger, Input), ?assertEqual(Refusal, last_words(Stranger)) end
     || Input <- ["PING\r\n", "SUB > 1\r\n", pub("a", ""), "PUB a 1000000\r\n"]],
    ?assertEqual(<<"+OK\r\n">>, exchange(client("\"auth_token\":\"secret\""), ""))
end).

a_client_that_falls_behind_is_told_why_and_holds_nobody_up_test() ->
    is_cut_off(#{queued_bytes => 1 bsl 20, write_ms => 100000}).

a_client_that_reads_nothing_is_told_why_test() ->
    is_cut_off(#{queued_bytes => 1 bsl 30, write_ms => 50}).

is_cut_off(Limits) -> with_gateway(#{limits => Limits}, fun() ->
    Slow = client(),
    send(Slow, "SUB flood 1\r\n"),
    eventually(fun() -> purlin_channel:has_subscribers(flood) end),
    Payload = binary:copy(<<"x">>, 100000),
    eventually(fun() ->
        [ok = purlin_channel:post(flood, Payload, #{}) || _ <- lists:seq(1, 10)],
        not purlin_channel:has_subscribers(flood)
    end),
    Frame = <<"MSG flood 1 100000\r\n", Payload/binary, "\r\n">>,
    Got = last_words(Slow),
    ?assert(Got =:= <<(binary:copy(Frame, byte_size(Got) div byte_size(Frame)))/binary, "-ERR 'Slow Consumer'\r\n">>)
end).

a_client_that_has_finished_sending_still_gets_its_answers_test() -> with_gateway(fun() ->
    Client = client(),
    send(Client, ["SUB a 1\r\n", pub("a", "x"), "PING\r\n"]),
    ok = gen_tcp:shutdown(Client, write),
    ?assertEqual(<<"MSG a 1 1\r\nx\r\nPONG\r\n">>, last_words(Client)),
    eventually(fun() -> supervisor:which_children(purlin_nats_connections) =:= [] end)
end).

another_address_than_loopback_is_refused_unless_protected_test() ->
    ?assertEqual({error, unprotected}, purlin_nats:start(#{address => "0.0.0.0", port => 0})),
    ?assertEqual({error, {bad_option, {token, <<>>}}}, purlin_nats:start(#{port => 0, token => <<>>})).
