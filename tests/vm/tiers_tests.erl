%% Code that is hot, and then meets what it was not compiled for.
%% modes: off on eager tiers stress
-module(tiers_tests).
-include_lib("eunit/include/eunit.hrl").
-export([add/2, scale/2, sum/2, pick/1, nested/1, id/1, spin/1, bytes/2, pack/3]).

id(X) -> X.
add(A, B) -> A + B.
scale(A, B) -> {A * B}.
sum([X | Rest], Sum) -> sum(Rest, Sum + X);
sum([], Sum) -> Sum.
pick(Key) -> case Key of a -> 1; b -> 2; c -> 3; d -> 4; e -> 5; f -> 6; g -> 7; _ -> none end.
nested(X) -> [outer(X)].
outer(X) -> {inner(X)}.
inner(X) -> 100 div X.
spin(N) -> spin(N bxor 1).
bytes(<<Byte, Rest/bits>>, Seen) -> bytes(Rest, [Byte | Seen]);
bytes(Rest, Seen) -> {lists:reverse(Seen), Rest}.
pack(Binary, A, B) -> <<Binary/bits, A:3, B:16/little>>.

heat(Function, Arguments) ->
    lists:foreach(fun(_) -> apply(?MODULE, Function, Arguments) end, lists:seq(1, 3000)).

%% Often enough for the function to be compiled again on the way.
always(Expected, Function, Arguments) ->
    ?assertEqual([Expected], lists:usort([apply(?MODULE, Function, Arguments) || _ <- lists:seq(1, 500)])).

integers_overflow_into_bignums_test() ->
    heat(add, [1, 2]),
    always(1 bsl 60, add, [(1 bsl 60) - 1, 1]),
    always(-(1 bsl 60) - 1, add, [-(1 bsl 60), -1]),
    always(3.5, add, [1, 2.5]).

floats_outside_the_immediate_range_get_a_box_test() ->
    heat(scale, [1.5, 2.0]),
    always({1.0e-300}, scale, [1.0e-300, 1.0]),
    always({2.0e200}, scale, [1.0e200, 2.0]),
    ?assertError(badarith, ?MODULE:scale(1.0e200, 1.0e200)),
    {Zero} = ?MODULE:scale(-1.0, 0.0),
    ?assertEqual(<<128, 0:56>>, <<Zero/float>>).

a_loop_that_carried_floats_takes_integers_test() ->
    heat(sum, [[0.5, 0.25, 0.125], 0.0]),
    always(6, sum, [[1, 2, 3], 0]),
    always(3.5, sum, [[1, 2.5], 0]).

cases_that_never_ran_are_found_test() ->
    heat(pick, [c]),
    [always(Number, pick, [Key]) || {Key, Number} <- [{a, 1}, {b, 2}, {d, 4}, {e, 5}, {f, 6}, {g, 7}, {"h", none}]].

an_inlined_call_keeps_its_frame_in_a_stack_trace_test() ->
    heat(nested, [5]),
    {'EXIT', {badarith, Trace}} = catch ?MODULE:nested(0),
    ?assertMatch([{erlang, 'div', [100, 0], _}, {_, inner, 1, [_, {line, 15}]}, {_, outer, 1, [_, {line, 14}]},
                  {_, nested, 1, [_, {line, 13}]} | _], Trace).

a_match_that_was_aligned_reads_unaligned_bits_test() ->
    heat(bytes, [<<1, 2, 3>>, []]),
    Long = binary:copy(<<7>>, 100),
    <<_:3, Shifted/bits>> = ?MODULE:id(<<0:3, Long/binary, 1:1>>),
    always({binary_to_list(Long), <<1:1>>}, bytes, [Shifted, []]).

two_appends_to_one_binary_do_not_share_their_ends_test() ->
    Start = lists:foldl(fun(N, Binary) -> ?MODULE:pack(Binary, N, N) end, <<>>, lists:seq(1, 3000)),
    One = ?MODULE:pack(Start, 7, 16#ffff),
    Other = ?MODULE:pack(Start, 0, 0),
    Size = bit_size(Start),
    ?assertMatch({<<Start:Size/bits, 7:3, 16#ffff:16>>, <<Start:Size/bits, 0:19>>}, {One, Other}).

a_tight_loop_lets_others_run_and_can_be_killed_test() ->
    Spinners = [spawn_monitor(?MODULE, spin, [0]) || _ <- lists:seq(0, erlang:system_info(schedulers))],
    timer:sleep(300),
    [exit(Pid, kill) || {Pid, _} <- Spinners],
    [receive {'DOWN', Ref, _, _, Why} -> ?assertEqual(killed, Why) end || {_, Ref} <- Spinners].

loading_a_module_undoes_its_inlining_test() ->
    Load = fun(Value) ->
                   Forms = [{attribute, 1, module, tiers_version}, {attribute, 1, export, [{value, 0}]},
                            {function, 1, value, 0, [{clause, 1, [], [], [{integer, 1, Value}]}]}],
                   {ok, Module, Beam} = compile:forms(Forms),
                   code:purge(Module),
                   {module, Module} = code:load_binary(Module, "", Beam)
           end,
    Total = fun() -> lists:sum([tiers_version:value() || _ <- lists:seq(1, 3000)]) end,
    ?assertEqual([3000, 6000, 9000], [begin Load(Value), Total() end || Value <- [1, 2, 3]]).
