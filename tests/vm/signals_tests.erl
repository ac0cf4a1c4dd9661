-module(signals_tests).
-include_lib("eunit/include/eunit.hrl").

drain() -> receive Message -> [Message | drain()] after 0 -> [] end.

control_messages_come_first_and_in_order_test() ->
    self() ! plain,
    [ok = purlin_process:send_control(self(), N) || N <- [1, 2]],
    self() ! last,
    {message_queue_len, 4} = process_info(self(), message_queue_len),
    ?assertEqual([1, 2, plain, last], drain()).

each_senders_order_holds_when_many_send_at_once_test() ->
    Me = self(),
    Numbers = lists:seq(1, 2000),
    Senders = [spawn_link(fun() -> [Me ! {self(), N} || N <- Numbers] end) || _ <- lists:seq(1, 8)],
    Received = [receive Message -> Message end || _ <- Senders, _ <- Numbers],
    [?assertEqual(Numbers, [N || {From, N} <- Received, From =:= Sender]) || Sender <- Senders].

a_name_is_free_by_the_time_that_its_owner_is_down_test() ->
    [begin
         {_, Ref} = spawn_monitor(fun() -> register(brief, self()) end),
         receive {'DOWN', Ref, _, _, Why} -> ?assertEqual({normal, undefined}, {Why, whereis(brief)}) end
     end || _ <- lists:seq(1, 2000)].

a_timer_that_cannot_be_cancelled_has_sent_its_message_test() ->
    [begin
         Timer = erlang:send_after(0, self(), tick),
         erlang:yield(),
         Expected = case erlang:cancel_timer(Timer) of false -> [tick]; _ -> [] end,
         ?assertEqual(Expected, drain())
     end || _ <- lists:seq(1, 2000)].

a_short_timeout_fires_after_a_long_one_was_left_armed_test() ->
    erlang:send_after(5, self(), early),
    receive early -> ok after 600000 -> error(late) end,
    ?assertEqual(timeout, receive Any -> Any after 5 -> timeout end).

a_process_can_be_killed_inside_a_long_native_test() ->
    Term = lists:seq(1, 500000),
    {Pid, Ref} = spawn_monitor(fun Loop() -> _ = term_to_binary(Term, [compressed]), Loop() end),
    timer:sleep(30),
    exit(Pid, kill),
    receive {'DOWN', Ref, _, _, Why} -> ?assertEqual(killed, Why) end.

a_process_can_be_killed_while_it_waits_for_the_os_test() ->
    "" = os:cmd("mkfifo pipe"),
    {Pid, Ref} = spawn_monitor(fun() -> file:open("pipe", [read, raw]) end),
    timer:sleep(50),
    exit(Pid, kill),
    receive {'DOWN', Ref, _, _, Why} -> ?assertEqual(killed, Why) end,
    "" = os:cmd(": <> pipe; rm pipe").

terms_outlive_the_literals_that_they_came_from_test() ->
    Value = fun(N) -> {N, lists:seq(1, 100), <<N:800>>} end,
    Holders = [begin
                   persistent_term:put(?MODULE, Value(N)),
                   Shared = persistent_term:get(?MODULE),
                   Pid = spawn_link(fun() -> receive {check, From} -> receive Sent -> From ! {Shared, Sent} end end end),
                   Pid ! Shared,
                   {N, Pid}
               end || N <- lists:seq(1, 50)],
    persistent_term:erase(?MODULE),
    [begin Pid ! {check, self()}, receive Both -> ?assertEqual({Value(N), Value(N)}, Both) end end || {N, Pid} <- Holders].
