%% Replaced terms, purged code and idle heaps give their memory back, and nothing that is in use goes with them.
%% modes: off on eager tiers stress
-module(reclaiming_tests).
-include_lib("eunit/include/eunit.hrl").

slow(Test) -> {timeout, 240, Test}.

%% EUnit's timeout ends it if that never comes.
until(Holds) -> Holds() orelse begin timer:sleep(10), until(Holds) end.

%% Returns once a term that is replaced now has been freed, and with it all that was replaced before.
await_sweep() ->
    Size = 8 bsl 20,
    Holder = fun() -> persistent_term:put(probe, binary:copy(<<1>>, Size)) end,
    {_, Ref} = spawn_monitor(Holder),
    receive {'DOWN', Ref, _, _, normal} -> ok end,
    With = erlang:memory(binary),
    persistent_term:erase(probe),
    until(fun() -> erlang:memory(binary) < With - Size div 2 end).

load(Name, Lines) ->
    Form = fun(Line) ->
               {ok, Tokens, _} = erl_scan:string(lists:flatten(Line)),
               {ok, Parsed} = erl_parse:parse_form(Tokens),
               Parsed
           end,
    Head = [io_lib:format("-module(~s).", [Name]), "-compile([export_all, nowarn_export_all])."],
    {ok, Name, Beam} = compile:forms([Form(Line) || Line <- Head ++ Lines]),
    reload(Name, Beam),
    Beam.

reload(Name, Beam) -> {module, Name} = code:load_binary(Name, "generated", Beam).
unload(Name) -> code:purge(Name), code:delete(Name), code:purge(Name).

ask(Pid) -> Pid ! {ask, self()}, receive {Pid, Answer} -> Answer end.

a_replaced_term_survives_in_heap_dictionary_and_mailbox_test_() ->
    slow(fun() ->
        Value = fun() -> {lists:seq(1, 500), binary:copy(<<7>>, 300), #{text => <<"small">>}} end,
        persistent_term:put(kept, Value()),
        Holder = spawn_link(fun() ->
            Held = [persistent_term:get(kept)],
            put(part, element(3, persistent_term:get(kept))),
            receive {ask, From} -> From ! {self(), {Held, get(part), receive {mail, Mail} -> Mail end}} end
        end),
        until(fun() -> process_info(Holder, status) =:= {status, waiting} end),
        Holder ! {mail, persistent_term:get(kept)},
        persistent_term:erase(kept),
        await_sweep(),
        [persistent_term:put(kept, lists:seq(N, N + 600)) || N <- lists:seq(1, 100)],
        ?assertEqual({[Value()], element(3, Value()), Value()}, ask(Holder))
    end).

shared_parts_stay_shared_on_the_way_in_and_out_test_() ->
    slow(fun() ->
        persistent_term:put(tower, lists:foldl(fun(_, Below) -> {Below, Below} end, ground, lists:seq(1, 60))),
        Tower = persistent_term:get(tower),
        persistent_term:erase(tower),
        await_sweep(),
        ?assertEqual(ground, lists:foldl(fun(_, {_, Below}) -> Below end, Tower, lists:seq(1, 60)))
    end).

a_blocked_process_keeps_its_own_terms_and_delays_no_others_test_() ->
    slow(fun() ->
        Folder = string:trim(os:cmd("mktemp -d")),
        Pipe = filename:join(Folder, "pipe"),
        "" = os:cmd("mkfifo '" ++ Pipe ++ "'"),
        persistent_term:put(early, lists:seq(1, 100)),
        Blocked = spawn_link(fun() ->
            Early = persistent_term:get(early),
            {ok, _} = file:open(Pipe, [read, raw]),
            receive {ask, From} -> From ! {self(), {Early, receive {mail, Mail} -> Mail end}} end
        end),
        until(fun() -> process_info(Blocked, current_function) =:= {current_function, {prim_file, open_nif, 2}} end),
        persistent_term:put(late, lists:seq(5, 50)),
        Blocked ! {mail, persistent_term:get(late)},
        [persistent_term:erase(Key) || Key <- [early, late]],
        await_sweep(),
        ok = file:write_file(Pipe, <<>>),
        ?assertEqual({lists:seq(1, 100), lists:seq(5, 50)}, ask(Blocked)),
        ok = file:del_dir_r(Folder)
    end).

reloading_leaves_no_code_behind_test_() ->
    slow(fun() ->
        Beam = load(reloaded, ["run(0) -> done; run(N) -> put(reloaded, fun() -> N end), run(N - 1)."]),
        Cycle = fun() ->
                    1 = erlang:trace_pattern({reloaded, run, 1}, true, [local]),
                    done = reloaded:run(2),
                    1 = erlang:trace_pattern({reloaded, run, 1}, false, [local]),
                    done = reloaded:run(300),
                    unload(reloaded),
                    reload(reloaded, Beam)
                end,
        Held = fun() -> erlang:memory(code) - map_get(code_bytes, erlang:system_info(purlin_jit)) end,
        Cycle(),
        await_sweep(),
        Before = Held(),
        [Cycle() || _ <- lists:seq(1, 40)],
        until(fun() -> Held() < Before + 10000 end)
    end).

code_that_inlined_a_purged_function_does_not_take_its_successor_for_it_test_() ->
    slow(fun() ->
        load(inliner, ["sum(0, S) -> S; sum(N, S) -> sum(N - 1, S + inlined:value())."]),
        [begin
             load(inlined, [io_lib:format("value() -> ~b.", [Version])]),
             ?assertEqual(200 * Version, inliner:sum(200, 0)),
             unload(inlined),
             await_sweep()
         end || Version <- lists:seq(1, 5)]
    end).

a_stack_trace_outlives_the_code_that_it_names_test_() ->
    slow(fun() ->
        load(thrower, ["fail() -> {error(planned)}."]),
        try
            thrower:fail()
        catch
            error:planned:Trace ->
                unload(thrower),
                await_sweep(),
                try erlang:raise(exit, again, Trace)
                catch exit:again:Frames -> ?assertMatch({?MODULE, _, _, _}, lists:keyfind(?MODULE, 1, Frames))
                end
        end
    end).

a_fun_that_was_decoded_before_its_code_was_loaded_is_that_fun_test_() ->
    slow(fun() ->
        Beam = load(maker, ["make(N) -> fun(X) -> X + N end."]),
        %% The same fun of a module that this node has never had.
        Rename = fun(Binary) -> binary:replace(Binary, <<"maker">>, <<"mak3r">>, [global]) end,
        {ok, {mak3r, Md5}} = beam_lib:md5(Rename(Beam)),
        <<Head:7/binary, _:16/binary, Tail/binary>> = Rename(term_to_binary(maker:make(40))),
        Early = binary_to_term(<<Head/binary, Md5/binary, Tail/binary>>, [safe]),
        ?assertError(undef, Early(2)),
        reload(mak3r, Rename(Beam)),
        garbage_collect(),
        ?assertEqual(42, Early(2)),
        ?assertEqual(#{mak3r:make(40) => same}, #{Early => same}),
        ?assertEqual(erlang:fun_info(mak3r:make(40)), erlang:fun_info(Early)),
        Unnamed = binary_to_term(<<131, 113, 119, 5, "mak3r", 119, 4, "make", 97, 7>>, [safe]),
        ?assertError(undef, Unnamed(1, 2, 3, 4, 5, 6, 7)),
        ?assertEqual(erlang:make_fun(mak3r, make, 7), Unnamed)
    end).

a_sleeping_process_gives_up_its_nursery_test_() ->
    slow(fun() ->
        Parent = self(),
        Worker = spawn_link(fun() ->
            put(kept, lists:seq(1, 10)),
            50000 = length(lists:seq(1, 50000)),
            Parent ! worked,
            receive {ask, From} -> From ! {self(), get(kept)} end
        end),
        receive worked -> ok end,
        until(fun() -> element(2, process_info(Worker, total_heap_size)) < 2000 end),
        ?assertEqual(lists:seq(1, 10), ask(Worker))
    end).

an_outranked_process_still_answers_requests_test_() ->
    slow(fun() ->
        Spin = fun Again() -> Again() end,
        Usual = process_flag(priority, max),
        Low = spawn_opt(Spin, [{priority, low}]),
        Hogs = [spawn_opt(Spin, [{priority, high}]) || _ <- lists:seq(1, 4 * erlang:system_info(schedulers))],
        timer:sleep(20),
        Answers = [{garbage_collect(Low), process_info(Low, priority)} || _ <- lists:seq(1, 5)],
        [exit(Pid, kill) || Pid <- [Low | Hogs]],
        process_flag(priority, Usual),
        ?assertEqual([{true, {priority, low}}], lists:usort(Answers))
    end).
