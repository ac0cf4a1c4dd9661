-module(guardian_tests).
-include_lib("eunit/include/eunit.hrl").

-import(purlin_guardian, [tell/2, pid/1]).

-define(AWAIT(Pattern),
        (fun() -> receive Pattern = Got__ -> Got__ after 30000 -> error({missing, ??Pattern}) end end)()).

%% Counts what it is told, and runs the funs that it is given.
counter(Extra) ->
    Extra#{init => fun() -> 0 end,
           handler => fun(add, Count) -> {ok, Count + 1};
                         (count, Count) -> purlin_guardian:reply(Count);
                         (crash, _) -> error(boom);
                         (refuse, _) -> {error, refused};
                         (Fun, _) when is_function(Fun) -> purlin_guardian:reply(Fun())
                      end}.

reporting(Extra) ->
    Self = self(),
    counter(Extra#{map_system => fun(Message) -> Self ! {system, self(), Message}, ignore end}).

with_system(Test) -> with_system(#{}, Test).

with_system(Options, Test) ->
    logger:set_module_level(purlin_verdict, none),
    System = purlin_guardian:start_system(Options),
    try Test(fun(Props) -> purlin_guardian:spawn(System, Props) end)
    after purlin_guardian:stop_system(System), flush()
    end.

flush() -> receive _ -> flush() after 0 -> ok end.

ask(Actor, Message) ->
    {ok, Answer} = purlin_guardian:ask(Actor, Message, 30000),
    Answer.

deciding(Directive) -> purlin_guardian:one_for_one(fun(_) -> Directive end, #{}).

%% Keeps the actor inside its handler until it gets `go`.
hold(Actor) ->
    Self = self(),
    tell(Actor, fun() -> Self ! held, receive go -> ok end end),
    ?AWAIT(held).

to_me(Tag) ->
    Self = self(),
    {custom, fun(Failure) -> Self ! {Tag, Failure}, true end}.

a_restart_resets_the_state_and_keeps_the_pid_and_the_mailbox_test() ->
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{})),
        [tell(Actor, Message) || Message <- [add, add, crash, add, refuse, add]],
        ?assertEqual(1, ask(Actor, count))
    end).

resuming_keeps_the_state_test() ->
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{strategy => deciding(resume)})),
        [tell(Actor, Message) || Message <- [add, crash, add]],
        ?assertEqual(2, gen_server:call(Actor, count))
    end).

stopping_ends_only_the_failed_actor_and_answers_its_asker_test() ->
    with_system(fun(Spawn) ->
        [Actor, Sibling] = [Spawn(counter(#{strategy => deciding(stop)})) || _ <- [1, 2]],
        tell(Sibling, add),
        Monitor = monitor(process, Actor),
        ?assertEqual({error, {failed, boom}}, purlin_guardian:ask(Actor, crash, 30000)),
        ?AWAIT({'DOWN', Monitor, _, _, {shutdown, boom}}),
        ?assertEqual(1, ask(Sibling, count))
    end).

a_restart_beyond_the_budget_reaches_the_hub_with_its_details_test() ->
    with_system(fun(Spawn) ->
        ok = purlin_failure_hub:subscribe(),
        Actor = Spawn(counter(#{name => <<"worker">>, strategy => #{max_restarts => 2}})),
        [tell(Actor, refuse) || _ <- [1, 2, 3]],
        {_, Failure} = ?AWAIT({purlin_failure, _}),
        ok = purlin_failure_hub:unsubscribe(),
        ?assertMatch(#{actor := Actor, path := [<<"user">>, <<"worker">>], reason := refused, restarts := 2,
                       last_message := refuse, stage := 1}, Failure),
        ?assertEqual(Failure, hd(purlin_failure_hub:latest()))
    end).

always_restart_has_no_budget_test() ->
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{strategy => purlin_guardian:always_restart()})),
        [tell(Actor, crash) || _ <- lists:seq(1, 100)],
        ?assertEqual(0, ask(Actor, count))
    end).

the_pause_before_a_restart_doubles_up_to_its_limit_test() ->
    Decide = fun(_, Record) ->
                 {{restart, Pause}, _, Next} = purlin_verdict:decide(#{}, Record),
                 {Pause, Next}
             end,
    {Pauses, _} = lists:mapfoldl(Decide, purlin_verdict:new_record(#{backoff => {10, 50}}), lists:seq(1, 5)),
    ?assertEqual([10, 20, 40, 50, 50], Pauses),
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{strategy => #{backoff => {3600000, 3600000}}})),
        tell(Actor, crash),
        ?assertEqual({error, timeout}, purlin_guardian:ask(Actor, count, 50)),
        purlin_guardian:restart(Actor),
        ?assertEqual(0, ask(Actor, count))
    end).

hooks_run_before_each_start_and_after_each_restart_test() ->
    with_system(fun(Spawn) ->
        Self = self(),
        Actor = Spawn(counter(#{strategy => #{before_start => fun(Pid) -> Self ! {starting, Pid} end,
                                              after_restart => fun(Pid) -> Self ! {restarted, Pid} end}})),
        tell(Actor, crash),
        0 = ask(Actor, count),
        ?assertEqual({messages, [{starting, Actor}, {starting, Actor}, {restarted, Actor}]},
                     process_info(Self, messages))
    end).

the_parent_decides_afresh_with_its_own_path_test() ->
    with_system(fun(Spawn) ->
        Self = self(),
        Decider = fun(#{reason := Reason} = Failure) -> Self ! {deciding, Failure},
                      map_get(Reason, #{refused => resume, boom => restart}) end,
        Parent = Spawn(reporting(#{name => <<"parent">>, strategy => #{decider => Decider}})),
        Child = purlin_guardian:spawn(Parent, counter(#{name => <<"child">>, strategy => deciding(escalate)})),
        [tell(Child, Message) || Message <- [add, refuse]],
        ?AWAIT({system, Parent, {failure, #{path := [<<"user">>, <<"parent">>, <<"child">>], stage := 0}}}),
        ?AWAIT({system, Parent, {escalate, #{actor := Child}}}),
        ?AWAIT({deciding, #{actor := Parent, origin := Child, path := [<<"user">>, <<"parent">>], stage := 1}}),
        ?assertEqual(1, ask(Child, count)),
        Monitor = monitor(process, Child),
        tell(Child, crash),
        ?AWAIT({'DOWN', Monitor, _, _, shutdown}),
        ?AWAIT({system, Parent, restart})
    end).

children_inherit_a_sink_and_a_composite_feeds_each_part_once_test() ->
    Tries = counters:new(1, []),
    Reluctant = {custom, fun(_) -> counters:add(Tries, 1, 1), counters:get(Tries, 1) =:= 3 end},
    with_system(#{sink => {composite, [to_me(sunk), Reluctant]}}, fun(Spawn) ->
        Child = purlin_guardian:spawn(Spawn(counter(#{})), counter(#{strategy => deciding(escalate)})),
        Monitor = monitor(process, Child),
        tell(Child, crash),
        ?AWAIT({'DOWN', Monitor, _, _, {shutdown, boom}}),
        ?assertEqual(3, counters:get(Tries, 1)),
        ?assertMatch({messages, [{sunk, #{actor := Child}}]}, process_info(self(), messages))
    end).

a_decider_that_crashes_escalates_test() ->
    with_system(#{sink => to_me(sunk)}, fun(Spawn) ->
        tell(Spawn(counter(#{strategy => #{decider => fun(#{never := _}) -> resume end}})), crash),
        ?AWAIT({sunk, #{reason := boom}})
    end).

stop_overtakes_what_is_in_the_mailbox_test() ->
    with_system(fun(Spawn) ->
        Self = self(),
        Actor = Spawn(counter(#{})),
        Monitor = monitor(process, Actor),
        hold(Actor),
        tell(Actor, fun() -> Self ! overtaken end),
        purlin_guardian:stop(Actor),
        Actor ! go,
        ?assertEqual({'DOWN', Monitor, process, Actor, normal}, ?AWAIT(_))
    end).

terminated_overtakes_what_is_in_the_mailbox_test() ->
    with_system(fun(Spawn) ->
        Self = self(),
        [Watcher, Target] = [Spawn(reporting(#{})) || _ <- [1, 2]],
        ok = ask(Watcher, fun() -> purlin_guardian:watch(Target) end),
        ?AWAIT({system, Target, {watch, Watcher}}),
        ?AWAIT({system, Watcher, {watch, _Parent}}),
        hold(Watcher),
        tell(Watcher, fun() -> Self ! {system, self(), ordinary} end),
        Monitor = monitor(process, Target),
        purlin_guardian:stop(Target),
        ?AWAIT({'DOWN', Monitor, _, _, _}),
        Watcher ! go,
        ?assertEqual({system, Watcher, {terminated, Target, normal}}, ?AWAIT({system, Watcher, _}))
    end).

a_parent_hears_of_a_killed_child_and_a_killed_parent_stops_its_children_test() ->
    with_system(fun(Spawn) ->
        Parent = Spawn(reporting(#{})),
        [One, Other] = [purlin_guardian:spawn(Parent, reporting(#{})) || _ <- [1, 2]],
        exit(One, kill),
        ?AWAIT({system, Parent, {terminated, One, killed}}),
        exit(Parent, kill),
        ?AWAIT({system, Other, stop})
    end).

no_terminated_arrives_after_unwatch_even_if_it_was_on_its_way_test() ->
    with_system(fun(Spawn) ->
        [Watcher, Target] = [Spawn(reporting(#{})) || _ <- [1, 2]],
        ok = ask(Watcher, fun() ->
            purlin_guardian:watch(Target),
            Monitor = monitor(process, Target),
            purlin_guardian:stop(Target),
            receive {'DOWN', Monitor, _, _, _} -> purlin_guardian:unwatch(Target) end
        end),
        0 = ask(Watcher, count),
        ?assertEqual([], [Message || {system, _, {terminated, _, _} = Message}
                          <- element(2, process_info(self(), messages))])
    end).

stopping_a_system_stops_children_before_their_parents_test() ->
    System = purlin_guardian:start_system(#{}),
    Parent = purlin_guardian:spawn(System, counter(#{})),
    Child = purlin_guardian:spawn(Parent, counter(#{})),
    [monitor(process, Pid) || Pid <- [Parent, Child]],
    ok = purlin_guardian:stop_system(System),
    ?assertEqual([Child, Parent], [element(4, ?AWAIT({'DOWN', _, _, _, _})) || _ <- [1, 2]]).

a_full_mailbox_drops_or_fails_as_its_props_say_test() ->
    with_system(#{sink => to_me(sunk)}, fun(Spawn) ->
        [Dropping, Failing] = Actors = [Spawn(counter(#{mailbox => {2, Overflow}, strategy => deciding(escalate)}))
                                        || Overflow <- [drop, fail]],
        [begin
             hold(Actor),
             ?assertEqual([ok, ok, {error, mailbox_full}], [tell(Actor, add) || _ <- [1, 2, 3]]),
             pid(Actor) ! go
         end || Actor <- Actors],
        ?assertEqual(2, ask(pid(Dropping), count)),
        ?assertMatch({sunk, #{reason := mailbox_overflow, actor := Pid}} when Pid =:= element(1, Failing),
                     ?AWAIT({sunk, _}))
    end).

a_full_mailbox_blocks_its_sender_and_loses_nothing_test() ->
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{mailbox => {2, block}})),
        hold(Actor),
        {Sender, Monitor} = spawn_monitor(fun() -> [ok = tell(Actor, add) || _ <- lists:seq(1, 100)] end),
        (fun Wait() -> process_info(Sender, status) =:= {status, waiting} orelse Wait() end)(),
        ?assertEqual({message_queue_len, 3}, process_info(pid(Actor), message_queue_len)),
        pid(Actor) ! go,
        ?AWAIT({'DOWN', Monitor, _, _, normal}),
        ?assertEqual(100, ask(Actor, count))
    end).

bad_props_are_the_callers_error_test() ->
    with_system(fun(Spawn) ->
        ?assertError({bad_props, handler}, Spawn(#{})),
        ?assertError({bad_props, mailbox}, Spawn(counter(#{mailbox => {0, block}}))),
        ?assertError({bad_props, strategy}, Spawn(counter(#{strategy => #{backoff => soon}}))),
        ?assertEqual(0, ask(Spawn(counter(#{})), count))
    end).

a_timer_ends_with_the_life_that_set_it_test() ->
    with_system(fun(Spawn) ->
        Actor = Spawn(counter(#{})),
        %% It is due, and in the mailbox, before the restart is obeyed.
        ask(Actor, fun() -> purlin_guardian:send_every(1, add), purlin_guardian:restart(self()), timer:sleep(3) end),
        Self = self(),
        ask(Actor, fun() -> purlin_guardian:send_after(5, fun() -> Self ! due end) end),
        ?AWAIT(due),
        ?assertEqual(0, ask(Actor, count))
    end).
